import { once } from 'node:events';
import { readFileSync, readdirSync, statSync } from 'node:fs';
import { get } from 'node:http';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { createControlPlane } from 'backdial/control';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { runCli, startCliServer } from '../support/cli.js';
import { freePort } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { DOMAIN, PEBBLE, certificateAt, startAcmeServer, startPebble } from '../support/pebble.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';

const WAIT = { timeout: 20_000 };
const EXPIRY = /^backdial_certificate_expiry_timestamp_seconds (\d+)$/m;

describeWith([...PEBBLE, 'redis-server'], 'certificates from a real ACME CA', () => {
  it('are issued, renewed, kept while the CA is away, and used after a restart', async () => {
    const ca = await startPebble({ lifetime: 5 });
    const flags = [...ca.flags, '--listen', `127.0.0.1:${ca.tlsPort}`];
    const server = await startCliServer(flags);
    await server.logged('got a certificate');
    const first = await certificateAt(ca.tlsPort, DOMAIN);
    await server.logged('got a certificate', 2);
    const renewed = await certificateAt(ca.tlsPort, DOMAIN);
    expect(renewed.issuer.CN).toContain('Pebble');
    expect(renewed.pubkey).not.toEqual(first.pubkey);

    await ca.stop();
    await server.until(() => server.log.some(({ reason }) => /cannot reach the CA/.test(reason)));
    const { serialNumber } = await certificateAt(ca.tlsPort, DOMAIN);
    await server.stop();
    await startCliServer(flags, { cwd: server.cwd });
    expect(await certificateAt(ca.tlsPort, DOMAIN)).toMatchObject({ serialNumber });
    // A command on the server's machine needs neither the CA nor a valid certificate.
    expect(await server.run(['agents'])).toMatchObject({ code: 0 });
    for (const folder of ['acme', 'certificates'].map((kind) => join(server.data, kind))) {
      const [file, ...others] = readdirSync(folder).map((name) => join(folder, name));
      expect([statSync(file).mode & 0o777, others]).toEqual([0o600, []]);
      expect(JSON.parse(readFileSync(file, 'utf8')).version).toBe(1);
    }
  });

  it('cover opened services and published hosts, and are audited and measured', async () => {
    const hub = await startAcmeServer();
    await hub.addDevice('kiosk', ['web']);
    const { body } = await hub.api('POST', '/v1/agents/kiosk/services/web/open');
    expect(new URL(body.url).hostname).toBe(`web--kiosk.${DOMAIN}`);
    await hub.certificateFor(`WEB--kiosk.${DOMAIN}`);
    await hub.certificateFor(DOMAIN, { maxVersion: 'TLSv1.2' });
    const publication = { agent: 'kiosk', service: 'web', host: 'shop.example.test' };
    await hub.api('POST', '/v1/publications', publication);
    await expect.poll(() => hub.certificateFor(publication.host), WAIT).toBeTruthy();

    const { valid_to: validTo } = await hub.certificateFor(DOMAIN);
    const { text } = await hub.api('GET', '/metrics');
    expect(EXPIRY.exec(text)[1] * 1000).toBe(Date.parse(validTo));
    const orders = hub.audited().filter(({ action }) => action === 'certificate.order');
    expect(orders.map(({ name, outcome }) => `${name} ${outcome}`)).toEqual(
      [DOMAIN, `web--kiosk.${DOMAIN}`, publication.host].map((name) => `${name} ok`),
    );
  });

  it('are not ordered for names that a given wildcard covers', async () => {
    const own = createAuthority(tempFolder());
    const { cert, key } = own.issue('wildcard', `DNS:*.${DOMAIN}`);
    const hub = await startAcmeServer({ tls: { cert, key } });
    await hub.addDevice('kiosk', ['web']);
    expect((await hub.api('POST', '/v1/agents/kiosk/services/web/open')).body).toHaveProperty(
      'url',
    );
    await certificateAt(hub.ca.tlsPort, `web--kiosk.${DOMAIN}`, own.ca);
    expect(hub.issued()).toEqual([DOMAIN]);
  });

  it('are got over plain HTTP when the CA cannot reach the TLS port', async () => {
    const ca = await startPebble();
    const server = await startCliServer([...ca.flags, '--acme-http', ca.httpPort]);
    await server.logged('got a certificate');
    await certificateAt(new URL(server.url).port, DOMAIN, ca.root);
    const ask = async (host, path) => {
      const request = get({ host: '127.0.0.1', port: ca.httpPort, path, headers: { host } });
      const [response] = await once(request, 'response');
      return response.resume().headers.location ?? response.statusCode;
    };
    expect(await ask(DOMAIN, '/v1/agents?a=1')).toBe(`https://${DOMAIN}/v1/agents?a=1`);
    expect(await ask('elsewhere.test', '/')).toBe(404);
    expect(await ask(DOMAIN, '/.well-known/acme-challenge/guess')).toBe(404);
  });

  it('wait after both challenges have failed, even over a restart', async () => {
    const ca = await startPebble();
    const server = await startCliServer(ca.flags);
    const first = await server.logged('cannot get a certificate');
    const second = await server.logged('cannot get a certificate', 2);
    expect(first.reason).toMatch(/Failed to connect.*\(tls-alpn-01\)$/);
    expect(second.reason).toMatch(/connection.*\(http-01\)$/);
    expect(Date.parse(second.retryAt) - Date.parse(second.time)).toBeGreaterThan(60_000);
    await server.stop();
    const again = await startCliServer(ca.flags, { cwd: server.cwd });
    // The handshake is cut, because an agent would give up on a certificate that it does not trust.
    await expect(certificateAt(new URL(again.url).port, DOMAIN)).rejects.toThrow(/disconnected/);
    expect(await again.run(['agents'])).toMatchObject({ code: 0 });
    expect(ca.orders()).toBe(2);
  });

  it('are ordered by one node, proved by another, served by both, and exported', async () => {
    const [ca, redis] = await Promise.all([startPebble(), startRedis()]);
    const node = (port) => ({
      cluster: { redis: redis.url, advertise: `wss://127.0.0.1:${port}`, tls: { ca: ca.root } },
      port,
      ca,
    });
    // The CA reaches only `front`, which cannot order because it does not trust the CA's own port.
    const acme = { email: 'ops@example.com', directory: ca.directory };
    const front = await startAcmeServer({ ...node(ca.tlsPort), acme, ready: false });
    const back = await startAcmeServer(node(await freePort()));
    await expect.poll(() => front.certificateFor(DOMAIN), WAIT).toBeTruthy();
    const services = ['a', 'b', 'c'];
    await front.addDevice('kiosk', services);
    await expect.poll(async () => (await back.api('GET', '/v1/agents/kiosk')).text).toMatch('"c"');
    for (const service of services) {
      const { body } = await back.api('POST', `/v1/agents/kiosk/services/${service}/open`);
      const name = new URL(body.url).hostname;
      const { serialNumber } = await back.certificateFor(name);
      await expect.poll(() => front.certificateFor(name), WAIT).toMatchObject({ serialNumber });
    }
    expect([front.issued().length, back.issued().length]).toEqual([0, 4]);
    expect(ca.orders()).toBe(4);

    const data = tempFolder();
    await runCli(['store', 'export', '--redis', redis.url, '--data', data]);
    const single = await startAcmeServer({ ca, data, port: 0 });
    await single.certificateFor(`c--kiosk.${DOMAIN}`);
    expect(ca.orders()).toBe(4);
  });
});

describeWith(['openssl'], 'a CA that refuses', () => {
  it.each([
    [429, '/order', 3 * 86_400],
    [503, '/directory', 7200],
  ])('is left alone for its Retry-After, after a %i', async (status, refused, seconds) => {
    const authority = createAuthority(tempFolder());
    let requests = 0;
    const fake = createServer(authority.issue('fake'), (request, response) => {
      requests++;
      const at = (path) => `https://${request.headers.host}${path}`;
      const headers = { 'replay-nonce': 'n', location: at('/account'), 'retry-after': seconds };
      const urls = { newNonce: at('/nonce'), newAccount: at('/account'), newOrder: at('/order') };
      const problem = { type: 'urn:ietf:params:acme:error:rateLimited', detail: 'slow\u001b[2J' };
      response.writeHead(request.url === refused ? status : 200, headers);
      response.end(JSON.stringify(request.url === refused ? problem : urls));
    });
    await once(fake.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void fake.close());
    const ca = { authority, directory: `https://127.0.0.1:${fake.address().port}/directory` };
    const options = { ca, port: 0, data: tempFolder(), ready: false };
    const hub = await startAcmeServer(options);
    const failure = () => hub.logged.find(({ message }) => message === 'cannot get a certificate');
    await expect.poll(failure, WAIT).toBeDefined();
    expect(failure().reason).toBe('the CA answered rateLimited: slow\\u001b[2J');
    expect(Date.parse(failure().retryAt) - Date.now()).toBeGreaterThan((seconds - 60) * 1000);
    await hub.control.close();
    const before = requests;
    const again = await startAcmeServer(options);
    await again.addDevice('kiosk', ['web']);
    const { body } = await again.api('POST', '/v1/agents/kiosk/services/web/open');
    expect(body.error.message).toMatch(/web--kiosk.hub.test has no certificate: .*next attempt/);
    expect((await again.api('GET', '/metrics')).text.match(EXPIRY)[1]).toBe('0');
    expect(requests).toBe(before);
  });
});

describe('the ACME options', () => {
  const directory = 'https://127.0.0.1:1/directory';

  it.each([
    [{ acme: { email: 'ops', directory } }, 'an address such as ops@example.com'],
    [{ acme: { email: 'a@b.test', directory: 'http://127.0.0.1:1' } }, 'must be an https:// URL'],
    [{ acme: { email: 'a@b.test', directory, ca: 'ca.pem' } }, 'the text of a PEM file'],
    [{ domain: undefined }, "needs the server's name"],
    [{ domain: 'localhost' }, "needs the server's name"],
    [{ tls: { SNICallback() {} } }, 'acme and tls.SNICallback clash'],
  ])('refuse %j', async (options, message) => {
    const good = { data: tempFolder(), domain: DOMAIN, acme: { email: 'a@b.test', directory } };
    await expect(createControlPlane({ ...good, ...options })).rejects.toThrow(message);
  });

  it('need --acme', async () => {
    const { stderr } = await runCli(['server', '--acme-directory', directory]);
    expect(stderr).toContain('give --acme EMAIL');
  });
});
