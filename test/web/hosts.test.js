import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { labelOf } from '../../dist/control/web/label.js';
import { startCliServer } from '../support/cli.js';
import { startCluster, startFullNode } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { describeWith } from '../support/system.js';
import { begin, follow, mirrorApp, startWeb, visit, withLinks } from '../support/web.js';

describe("an app at its service's host name", () => {
  it("gets the browser's own path, host, login and cookies", async () => {
    const web = await startWeb();
    const browser = await web.signIn();
    expect(browser.origin).toBe(`http://web--kiosk.localhost:${web.port}`);
    const headers = { authorization: 'Basic YTpi', cookie: `a=1; ${browser.cookie}; b=2` };
    const seen = JSON.parse((await browser.get('/v1/agents?x=%2F', { headers })).body);
    expect(seen.url).toBe('/v1/agents?x=%2F');
    expect(seen.headers).toMatchObject({
      host: new URL(browser.origin).host,
      authorization: 'Basic YTpi',
      cookie: 'a=1; b=2',
    });
    expect(web.audited().map(({ action }) => action)).toEqual(
      expect.arrayContaining(['open', 'sign-in', 'dial']),
    );
  });

  it('may ask for a password, set cookies and redirect', async () => {
    const web = await startWeb(
      createServer(({ url }, response) => {
        const location = decodeURIComponent(url.slice(1));
        const login = { 'www-authenticate': 'Basic realm="x"', 'set-cookie': 'sid=1; Path=/' };
        response.writeHead(location ? 302 : 401, location ? { location } : login).end();
      }),
    );
    const browser = await web.signIn();
    expect((await browser.get('/')).headers).toMatchObject({
      'www-authenticate': 'Basic realm="x"',
      'set-cookie': ['sid=1; Path=/'],
    });
    const leadsTo = async (to) =>
      (await browser.get(`/${encodeURIComponent(to)}`)).headers.location;
    expect(await leadsTo('/login')).toBe('/login');
    expect(await leadsTo('http://127.0.0.1:3000/a?b')).toBe(`${browser.origin}/a?b`);
    expect(await leadsTo('https://sso.example.com/')).toBe('https://sso.example.com/');
  });

  it('takes uploads, and sends events and WebSocket messages as they come', async () => {
    const app = createServer(async (request, response) => {
      if (request.method === 'PUT') response.end(await buffer(request));
      else response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: 1\n\n');
    });
    new WebSocketServer({ server: app }).on('connection', (ws) =>
      ws.on('message', (m) => ws.send(m)),
    );
    const web = await startWeb(app);
    const { get, origin, cookie } = await web.signIn();
    const body = randomBytes(20 * 2 ** 20);
    expect((await get('/', { method: 'PUT', body })).bytes.equals(body)).toBe(true);
    const [events] = await once(begin(web.http, origin, { cookie }).end(), 'response');
    expect(
      String(
        await once(
          events.on('error', () => {}),
          'data',
        ),
      ),
    ).toBe('data: 1\n\n');
    const socket = new WebSocket(web.url, {
      origin,
      headers: { host: new URL(origin).host, cookie },
    });
    await once(socket, 'open');
    socket.send('hello');
    expect(String((await once(socket, 'message'))[0])).toBe('hello');
    socket.terminate();
  });

  it('gives a plain page while its device is offline, and works again afterwards', async () => {
    const web = await startWeb();
    const browser = await web.signIn();
    await web.agent.close();
    await expect.poll(async () => (await browser.get('/')).body).toContain('The device is offline');
    await web.addAgent('kiosk', { services: { web: mirrorApp() } });
    expect((await browser.get('/')).statusCode).toBe(200);
  });

  it('keeps a browser signed in over a restart', async () => {
    const web = await startWeb();
    const browser = await web.signIn();
    await web.control.close({ timeout: 0 });
    await startFleet({ data: web.data, port: web.port });
    await expect.poll(async () => (await browser.get('/')).statusCode).toBe(200);
  });
});

describe('host names', () => {
  it('are valid and different for ids that differ in any way', async () => {
    const ids = [
      'kiosk',
      'Kiosk',
      'a.b',
      'a_b',
      'a-b',
      'a--b',
      '-a',
      'x'.repeat(200),
      'x'.repeat(201),
    ];
    const labels = [
      ...ids.map((id) => labelOf(id, 'web')),
      labelOf('b', 'web--a'),
      labelOf('a', 'xn'),
    ];
    expect(new Set(labels).size).toBe(labels.length);
    for (const label of labels) expect(label).toMatch(/^(?!xn--)[a-z\d][a-z\d-]{1,61}[a-z\d]$/);
    const web = await startWeb();
    await web.addAgent('Till #2', { services: { web: mirrorApp() } });
    expect((await (await web.signIn({ id: 'Till #2' })).get('/')).statusCode).toBe(200);
  });

  it('follow the domain that is given', async () => {
    const web = await startWeb(mirrorApp(), { domain: 'https://Hub.Example.com' });
    const link = await web.open();
    expect(link).toMatch(/^https:\/\/web--kiosk\.hub\.example\.com\/\.backdial\//);
    expect((await visit(web.http, link)).headers['set-cookie'][0]).toMatch(/^__Host-.*; Secure$/);
    await expect(startFleet({ domain: '*.example.com' })).rejects.toThrow('with no * or path');
  });
});

it('backdial open and share print links, and explain what cannot be opened', async () => {
  const server = await startCliServer();
  await server.addDevice('kiosk', { services: { web: mirrorApp(), dns: 'udp://127.0.0.1:53' } });
  const [opened, shared, ...refused] = await Promise.all(
    ['open kiosk web', 'share kiosk web --expires 1h', 'open kiosk wbe', 'share kiosk dns']
      .concat('share kiosk web --expires never')
      .map((line) => server.run(line.split(' '))),
  );
  for (const { stdout } of [opened, shared]) {
    expect((await (await follow(server.httpUrl, stdout.trim())).get('/')).statusCode).toBe(200);
  }
  expect(refused.map(({ code, stderr }) => `${code} ${stderr}`)).toEqual([
    expect.stringMatching(/^1 .*has no service "wbe"/),
    expect.stringMatching(/^1 .*is UDP/),
    expect.stringMatching(/^2 .*must expire/),
  ]);
  expect((await server.run(['token', 'list'])).stdout).toMatch(/share.*kiosk/);
});

describeWith(['redis-server'], 'sign-ins in a cluster', () => {
  it('use a ticket once in all, hold on every node, and end on every node', async () => {
    const [, ...nodes] = await startCluster(startFullNode, 2);
    const [a, b] = nodes.map(withLinks);
    await a.addAgent('kiosk', { services: { web: mirrorApp() } });
    const { id, token } = await a.createToken({ kind: 'operator' });
    const link = await a.open({ token });
    const tries = await Promise.all([a, b, a, b].map(({ http }) => visit(http, link)));
    expect(tries.map(({ statusCode }) => statusCode).sort()).toEqual([303, 401, 401, 401]);
    const browsers = [await a.open({ token }), (await a.share({ token })).url];
    const held = await Promise.all(browsers.map(async (url) => (await follow(b.http, url)).hold()));
    await a.api('DELETE', `/v1/tokens/${id}`);
    await Promise.all(held.map(({ ended }) => ended));
  });
});
