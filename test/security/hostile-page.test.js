// The page of a hostile device runs in a browser that is also signed in to the console and to
// another device. Each attempt is made on one server, and behind nginx in a cluster.
import { createServer } from 'node:http';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { WebSocketServer } from 'ws';
import { launchBrowser } from '../support/browser.js';
import { serve } from '../support/link.js';
import { describeWith } from '../support/system.js';
import { SITES, clickOpen, newProfile, showDevice } from '../support/web-sites.js';

/** A careless app, which lets any origin read it and frame it. It keeps the requests that it gets. */
async function addApp(site, id) {
  const seen = [];
  const server = createServer((request, response) => {
    seen.push(request);
    const { searchParams } = new URL(request.url, 'http://device');
    response.writeHead(200, {
      'content-type': 'text/html',
      'access-control-allow-origin': request.headers.origin ?? '*',
      'access-control-allow-credentials': 'true',
      'set-cookie': searchParams.getAll('cookie'),
    });
    response.end(`<link rel="icon" href="data:,"><body>the page of ${id}</body>`);
  });
  new WebSocketServer({ server }).on('connection', (socket, request) => {
    seen.push(request);
    socket.close();
  });
  await site.addAgent(id, { services: { web: await serve(server) } });
  return seen;
}

async function startScene(browser, start) {
  const site = await start();
  const [seen, hostileSeen] = [await addApp(site, 'victim'), await addApp(site, 'hostile')];
  const context = await newProfile(browser);
  const consoleTab = await showDevice(context, site, 'victim');
  const victim = await clickOpen(consoleTab, 'web');
  await consoleTab.getByRole('link', { name: 'hostile' }).click();
  await consoleTab.getByRole('heading', { name: 'hostile' }).waitFor();
  const hostile = await clickOpen(consoleTab, 'web');
  seen.length = 0;
  return { site, context, victim, hostile, seen, hostileSeen, target: victim.url() };
}

// The functions from here to the tests run in a page.

function read(url) {
  return fetch(url, { credentials: 'include' }).then(
    (response) => response.text(),
    () => 'refused',
  );
}

function openSocket(url) {
  const socket = new WebSocket(url.replace(/^http/, 'ws'));
  return new Promise((resolve) => {
    socket.onopen = () => resolve('opened');
    socket.onerror = () => resolve('refused');
  });
}

function embed([tag, url]) {
  const { document } = globalThis;
  const element = Object.assign(document.createElement(tag), { src: url, data: url });
  return new Promise((resolve) => {
    element.onload = element.onerror = () => resolve();
    document.body.append(element);
  });
}

function submitForm(url) {
  const { document } = globalThis;
  const form = Object.assign(document.createElement('form'), { method: 'post', action: url });
  document.body.appendChild(form).submit();
}

describe("A hostile device's page", () => {
  describeWith(['chromium', 'nginx', 'redis-server'], 'in Chromium', () => {
    let browser;
    beforeAll(async () => void (browser = await launchBrowser()));
    afterAll(() => browser?.close());

    it('cannot read, post to, frame or open a socket to another device or the console', async () => {
      for (const { title, start } of SITES) {
        const { site, victim, hostile, seen, target } = await startScene(browser, start);
        expect(await hostile.evaluate('opener'), title).toBe(null);
        for (const url of [target, `${site.http}/`, `${site.http}/v1/agents`]) {
          expect(await hostile.evaluate(read, url), url).toBe('refused');
        }
        for (const url of [target, `${site.http}/graphql`, `${site.http}/v1/link`]) {
          expect(await hostile.evaluate(openSocket, url), url).toBe('refused');
        }
        for (const tag of ['img', 'script', 'iframe', 'object']) {
          for (const url of [target, `${site.http}/`]) await hostile.evaluate(embed, [tag, url]);
        }
        // An object element drops its frame when the frame fails to load.
        const iframes = await hostile.locator('iframe').elementHandles();
        const framed = await Promise.all(
          iframes.map(async (each) => (await each.contentFrame()).content()),
        );
        expect(framed).toHaveLength(2);
        expect(framed.join(), title).not.toMatch(/the page of victim|console\/main\.js/);

        const kick = `${site.http}/v1/agents/victim/kick`;
        for (const url of [target, kick]) {
          const answered = hostile.waitForResponse(url);
          const init = { method: 'POST', mode: 'no-cors', credentials: 'include' };
          await hostile.evaluate(([to, how]) => fetch(to, how).then(String, String), [url, init]);
          expect((await answered).ok(), url).toBe(false);
        }
        const posted = hostile.waitForResponse(target);
        await hostile.evaluate(submitForm, target);
        expect((await posted).ok(), title).toBe(false);
        expect(seen.map(({ method, headers }) => [method, headers['sec-fetch-dest']])).toEqual([]);

        // The same attempts succeed from the device's own page.
        expect(await victim.evaluate(read, target)).toContain('the page of victim');
        expect(await victim.evaluate(openSocket, target)).toBe('opened');
      }
    });

    it("cannot see the browser's sign-in, or send a cookie for another device or the console", async () => {
      for (const { title, start } of SITES) {
        const { site, context, victim, hostile, seen, hostileSeen, target } = await startScene(
          browser,
          start,
        );
        const [{ name, value }] = await context.cookies(hostile.url());
        const domain = new URL(target).hostname.replace(/^[^.]+\./, '');
        const cookies = [`a=1; Domain=${domain}`, `b=1; Path=/;dOmAiN = .${domain}`, `${name}=x`];
        const query = new URLSearchParams(cookies.map((cookie) => ['cookie', cookie]));
        await hostile.evaluate(read, `/?${query}`);
        expect((await hostile.reload()).status(), title).toBe(200);
        expect(await hostile.evaluate('document.cookie'), title).toBe('a=1; b=1');
        expect(JSON.stringify(hostileSeen.map(({ headers }) => headers))).not.toContain(value);
        expect(await context.cookies(site.http), title).toEqual([]);
        await victim.reload();
        expect(
          seen.map(({ headers }) => headers.cookie),
          title,
        ).toEqual([undefined]);

        // A script may write a cookie for the whole domain. That must not sign anyone out.
        await hostile.evaluate(`document.cookie = '${name}=x; Domain=${domain}; Path=/deep'`);
        expect(await victim.evaluate(read, '/deep'), title).toContain('the page of victim');
      }
    });
  });
});
