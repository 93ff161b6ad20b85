import { X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import * as http from 'node:http';
import * as https from 'node:https';
import { join } from 'node:path';
import * as tls from 'node:tls';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { runCli, startCliServer } from '../support/cli.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { answerTo } from '../support/gateway.js';
import { admitAll, failure, makeAgent, readAll, serve, startAgent } from '../support/link.js';
import { describeWithRelease, importRelease } from '../support/release.js';

/** An app that insists on HTTPS. As many do, it believes X-Forwarded-Proto over its own socket. */
function insist({ headers, socket, url }, response) {
  const proto = headers['x-forwarded-proto'] ?? (socket.encrypted ? 'https' : 'http');
  const own = `https://${headers.host}`;
  if (proto !== 'https') response.writeHead(301, { location: own + url }).end();
  else if (url === '/old') response.writeHead(302, { location: `${own}/new` }).end();
  else if ((headers.origin ?? own) !== own) response.writeHead(403).end();
  else response.end('secure');
}

async function startApp(names) {
  const folder = tempFolder();
  const authority = createAuthority(folder);
  const { cert, key } = authority.issue('nas', names);
  const server = https.createServer({ cert, key }, insist);
  const port = await serve(server);
  const fingerprint = new X509Certificate(cert).fingerprint256;
  const url = `https://127.0.0.1:${port}`;
  return { ...authority, folder, cert, key, server, port, url, fingerprint };
}

async function startDevice(services) {
  const fleet = await startFleet();
  await fleet.addAgent('device', { services });
  return { ...fleet, device: (await fleet.addClient()).dialer('device') };
}

describe('an HTTPS service', () => {
  it('is reached only with the certificate that the device trusts', async () => {
    const { url, ca, fingerprint, server, expired } = await startApp('DNS:nas.lan');
    const old = expired('old');
    const oldUrl = `https://127.0.0.1:${await serve(https.createServer(old, insist))}`;
    const refused = {
      unknown: [url, `is not trusted .* set its ca or fingerprint .*${fingerprint}`],
      misnamed: [{ url, ca }, 'is for another name'],
      changed: [{ url, fingerprint: 'ab'.repeat(32) }, 'does not have the fingerprint'],
      expired: [{ url: oldUrl, ca, servername: 'old' }, 'is out of date'],
      plain: [`https://127.0.0.1:${await serve(http.createServer())}`, 'does not speak TLS'],
    };
    const accepted = {
      named: { url, ca, servername: 'nas.lan' },
      pinned: { url, fingerprint: fingerprint.replaceAll(':', '').toLowerCase() },
      pinnedOld: { url: oldUrl, fingerprint: new X509Certificate(old.cert).fingerprint256 },
    };
    const wrong = Object.entries(refused).map(([name, [service]]) => [name, service]);
    const { device } = await startDevice({ ...accepted, ...Object.fromEntries(wrong) });
    let requests = 0;
    server.on('request', () => requests++);
    for (const [service, [, reason]] of Object.entries(refused)) {
      const { code, message, details } = await failure(device.fetch('/', { service }));
      expect(details).toEqual(service === 'plain' ? undefined : { tls: 'certificate' });
      expect([code, message]).toEqual(['SERVICE_UNREACHABLE', expect.stringMatching(reason)]);
      expect(message).not.toContain('127.0.0.1');
    }
    expect(requests).toBe(0);
    for (const service of Object.keys(accepted)) {
      expect(await (await device.fetch('/', { service })).text()).toBe('secure');
    }
  });

  it('does not redirect in a loop, by path or by host name', async () => {
    const { url, ca } = await startApp();
    const plain = await serve(http.createServer(insist));
    const fleet = await startDevice({ nas: { url, ca }, plain });
    const byPath = (path) => fleet.request('GET', `/v1/agents/device/http${path}`);
    expect(await (await byPath('/nas/old')).text()).toBe('secure');
    const looping = await byPath('/plain/');
    expect([looping.status, await looping.text()]).toEqual([
      502,
      expect.stringMatching('https://'),
    ]);

    const host = `nas.test:${fleet.port}`;
    const json = { agent: 'device', service: 'nas', host: 'nas.test' };
    await fleet.api('POST', '/v1/publications', { json });
    const byHost = (path, origin = `http://${host}`) =>
      answerTo(http.get(fleet.http + path, { headers: { host, origin }, agent: false }));
    expect((await byHost('/old')).headers.location).toBe(`http://${host}/new`);
    expect((await byHost('/new')).body).toBe('secure');
    expect((await byHost('/new', 'http://other.test')).statusCode).toBe(403);
  });

  it("carries a half-close, and HOST:PORT still passes the caller's own TLS through", async () => {
    const { cert, key, ca } = await startApp();
    const echo = tls.createServer({ cert, key, allowHalfOpen: true }, (socket) => {
      let text = '';
      socket.on('data', (bytes) => (text += bytes)).on('end', () => socket.end(`got ${text}`));
    });
    const port = await serve(echo);
    const { device } = await startDevice({ ours: { url: `tls://:${port}`, ca }, theirs: port });
    const ours = await device.dial({ service: 'ours' });
    expect(String(await readAll(ours.end('a')))).toBe('got a');
    const socket = await device.dial({ service: 'theirs' });
    const theirs = tls.connect({ socket, ca, servername: 'localhost' });
    expect(String(await readAll(theirs.end('b')))).toBe('got b');
  });

  it.each([
    [{ url: 'http://nas' }, 'an https:// or tls:// URL'],
    [{ url: 'https://nas', fingerprint: 'AB:CD' }, '64 hex digits'],
    [{ url: 'https://nas', ca: 'ca.pem' }, 'PEM text'],
    [{ url: 'https://nas', ca: '', fingerprint: '' }, 'keep one'],
  ])('is refused as %j', (nas, reason) => {
    expect(() => makeAgent('ws://127.0.0.1:1', { services: { nas } })).toThrow(reason);
  });

  it("takes its CA from the agent's config file", async () => {
    const [{ url, folder }, server] = await Promise.all([startApp(), startCliServer()]);
    const config = join(folder, 'agent.yaml');
    writeFileSync(config, `services:\n  nas: { url: "${url}", ca: ca.crt }\n`);
    await server.startAgent('device', ['--config', config]);
    const headers = { authorization: `Bearer ${server.adminToken()}` };
    const answer = await fetch(`${server.httpUrl}/v1/agents/device/http/nas/`, { headers });
    expect(await answer.text()).toBe('secure');
    writeFileSync(config, `services:\n  nas: { url: "${url}", fingerprint: 12 }\n`);
    const { code, stderr } = await runCli(['agent', server.url, '--config', config, '--check']);
    expect([code, stderr]).toEqual([2, expect.stringContaining('services.nas.fingerprint')]);
  });
});

describeWithRelease('an HTTPS service, with release 0.1.0 as the server', () => {
  it('is reached all the same', async () => {
    const [{ url, ca }, { createServer }] = await Promise.all([startApp(), importRelease()]);
    const server = createServer({ authenticate: admitAll });
    onTestFinished(() => server.close({ timeout: 0 }));
    await startAgent((await server.listen(0)).url, {
      id: 'device',
      services: { nas: { url, ca } },
    });
    const answer = await server.dialer('device').fetch('/', { service: 'nas' });
    expect(await answer.text()).toBe('secure');
  });
});
