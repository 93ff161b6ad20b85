import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { follow, startWeb, visit } from '../support/web.js';

const statusOf = async (answer) => (await answer).statusCode;

describe("A visitor to a service's host name", () => {
  it('cannot tell which devices and services exist without signing in', async () => {
    const web = await startWeb();
    const hosts = ['web--kiosk', 'nothing--kiosk', 'web--nobody'];
    for (const path of ['/', '/.backdial/open?ticket=x', '/.backdial/share?token=x']) {
      const answers = await Promise.all(
        hosts.map((host) => visit(web.http, `http://${host}.localhost${path}`)),
      );
      const seen = answers.map(({ statusCode, body }) => `${statusCode} ${body}`);
      expect([...new Set(seen)]).toEqual([expect.stringMatching(/^401 .*not signed in/s)]);
    }
  });

  it('cannot reach the console, the API or a link there, even with a token', async () => {
    const web = await startWeb();
    const { origin, get } = await web.signIn();
    const headers = { authorization: `Bearer ${web.admin}` };
    for (const path of ['/', '/v1/agents', '/v1/link', '/graphql', '/metrics', '/healthz']) {
      expect(await statusOf(visit(web.http, origin + path, { headers })), path).toBe(401);
      expect(JSON.parse((await get(path)).body).url).toBe(path);
    }
  });

  it('cannot use a ticket twice, or a ticket or cookie at another host', async () => {
    const web = await startWeb();
    const link = await web.open();
    expect(await statusOf(visit(web.http, link.replace('web--', 'admin--')))).toBe(401);
    const { cookie, origin } = await follow(web.http, link);
    expect(await statusOf(visit(web.http, link))).toBe(401);
    const sibling = origin.replace('web--', 'admin--');
    expect(await statusOf(visit(web.http, sibling, { cookie }))).toBe(401);
    expect(await statusOf(visit(web.http, origin, { cookie }))).toBe(200);
  });

  it('cannot get a link that its token could not dial', async () => {
    const web = await startWeb();
    for (const scope of [
      { readOnly: true },
      { services: ['admin'] },
      { commands: ['web'] },
      { tags: ['x'] },
    ]) {
      const { token } = await web.createToken({ kind: 'operator', ...scope });
      for (const kind of ['open', 'shares'])
        expect((await web.ask(kind, { token })).status).toBe(403);
    }
  });

  it('cannot stay once its token is revoked, expires or loses the device', async () => {
    const web = await startWeb();
    const endings = [
      [{}, ({ id }) => web.api('DELETE', `/v1/tokens/${id}`)],
      [{ expiresIn: 3000 }, () => {}],
      [{ tags: ['lobby'] }, () => web.api('PATCH', '/v1/agents/kiosk', { json: { tags: [] } })],
    ];
    for (const [scope, end] of endings) {
      const made = await web.createToken({ kind: 'operator', ...scope });
      const links = [
        await web.open({ token: made.token }),
        (await web.share({ token: made.token })).url,
      ];
      const browsers = await Promise.all(links.map((link) => follow(web.http, link)));
      const held = await Promise.all(browsers.map((browser) => browser.hold()));
      await end(made);
      await Promise.all(held.map(({ ended }) => ended));
      for (const { get } of browsers) expect([401, 403]).toContain(await statusOf(get('/')));
    }
  });

  it('can, with a share, enter one service again and again until it is revoked', async () => {
    const web = await startWeb();
    const { id, url } = await web.share();
    // A chat program fetches the link first, for its preview.
    await visit(web.http, url, { method: 'HEAD' });
    await visit(web.http, url);
    const { ended } = await (await follow(web.http, url)).hold();
    await web.api('DELETE', `/v1/tokens/${id}`);
    await ended;
    expect(await statusOf(visit(web.http, url))).toBe(401);
  });

  it('cannot, with a share, use another service, the API or the gateway', async () => {
    const web = await startWeb();
    const { url } = await web.share();
    const token = new URL(url).searchParams.get('token');
    expect(await statusOf(visit(web.http, url.replace('web--', 'admin--')))).toBe(401);
    for (const path of ['/v1/agents', '/v1/me', '/v1/agents/kiosk/http/web/']) {
      expect((await web.api('GET', path, { token })).status).toBe(403);
    }
    await expect(web.addClient(token)).rejects.toMatchObject({ code: 'FORBIDDEN' });
    await expect(web.addAgent('kiosk', { token })).rejects.toMatchObject({ code: 'FORBIDDEN' });
  });

  it('cannot find a token or a ticket in the store or the audit log', async () => {
    const web = await startWeb();
    const { token } = await web.createToken({ kind: 'operator' });
    const links = [await web.open({ token }), (await web.share({ token })).url];
    await web.signIn({ token });
    const stored = readdirSync(web.data, { recursive: true })
      .filter((name) => /\.(json|log)$/.test(name))
      .map((name) => readFileSync(join(web.data, name), 'utf8'))
      .join();
    expect(stored).toContain('"tickets"');
    for (const secret of [token, ...links.map((link) => link.split('=')[1])]) {
      expect(stored).not.toContain(secret);
    }
  });
});
