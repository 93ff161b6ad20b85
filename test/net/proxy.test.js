import { randomBytes } from 'node:crypto';
import { connect, createServer as createTcpServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { createAgent, createServer } from 'backdial';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { proxyFromEnvironment } from '../../dist/net/proxy-environment.js';
import { createAuthority } from '../support/certificates.js';
import { startFleet } from '../support/control.js';
import { freePort } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { failure, readAll, serve } from '../support/link.js';
import { startMicrosocks, startTinyproxy } from '../support/proxies.js';
import { describeWith } from '../support/system.js';

const services = { echo: (stream) => stream.pipe(stream) };

beforeEach(() => {
  for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, '');
});
afterEach(() => vi.unstubAllEnvs());

function attempt(url, options) {
  const agent = createAgent({ url, id: 'device', ...options });
  onTestFinished(() => agent.destroy());
  const retried = new Promise((resolve) => agent.once('retry', ({ error }) => resolve(error)));
  return { agent, retried, failed: failure(agent.start()) };
}

async function echoes(client) {
  const bytes = randomBytes(1 << 20);
  const stream = await client.dialer('device').dial({ service: 'echo' });
  return Buffer.from(await readAll(stream.end(bytes))).equals(bytes);
}

const KINDS = [
  ['tinyproxy', startTinyproxy, { user: 'office', password: 'sesame' }],
  ['microsocks', startMicrosocks, { user: 'office', password: 'sesame@/:#%' }],
];

for (const [program, start, login] of KINDS) {
  describeWith([program, 'openssl'], `through ${program}`, () => {
    it('an agent links up, with a login, a private CA and a client certificate', async () => {
      const { ca, issue } = createAuthority(tempFolder());
      const proxy = await start(login);
      const server = createServer({
        tls: { ...issue('hub'), ca, requestCert: true },
        authenticate: ({ certificate }) => ({ id: certificate.subject.CN }),
      });
      onTestFinished(() => server.destroy());
      const { url } = await server.listen(0);
      const tls = { ...issue('device'), ca };
      const agent = createAgent({ url, services, tls, proxy: proxy.url });
      onTestFinished(() => agent.destroy());
      await agent.start();
      expect(await echoes(server)).toBe(true);
      const dropped = new Promise((resolve) => agent.once('disconnect', resolve));
      proxy.child.kill('SIGKILL');
      expect((await dropped).code).toBe('LINK_CLOSED');
    });

    it('a plain link is made, with no login, by way of the environment', async () => {
      const [proxy, fleet] = await Promise.all([start(), startFleet()]);
      vi.stubEnv('HTTPS_PROXY', proxy.url);
      await fleet.addAgent('device', { services });
      expect(await echoes(await fleet.addClient())).toBe(true);
      await expect.poll(proxy.output).toContain(`127.0.0.1:${fleet.port}`);
    });

    it('a wrong or missing password ends the start, and is not repeated', async () => {
      const [proxy, fleet] = await Promise.all([start(login), startFleet()]);
      for (const url of [
        proxy.url.replace('sesame', 'wrong'),
        proxy.url.replace(/\w+:[^/]+@/, ''),
      ]) {
        const error = await attempt(fleet.url, { proxy: url }).failed;
        expect(error.code).toBe('CONNECT_FAILED');
        expect(error.message).toMatch(/the proxy 127.*check the user name and password/);
        expect(JSON.stringify([error, error.cause])).not.toContain('wrong');
      }
    });

    it('a server that is down is tried again', async () => {
      const [proxy, port] = [await start(), await freePort()];
      const { retried } = attempt(`ws://127.0.0.1:${port}`, { proxy: proxy.url });
      expect((await retried).message).toMatch(new RegExp(`the proxy ${proxy.address} .*:${port}`));
    });
  });
}

describeWith(['tinyproxy', 'openssl'], 'an HTTP proxy', () => {
  it('may itself speak TLS, and is checked', async () => {
    const { ca, issue } = createAuthority(tempFolder());
    const [inner, fleet] = await Promise.all([startTinyproxy(), startFleet()]);
    const front = createTlsServer(issue('proxy'), (socket) => {
      const back = connect(inner.port, '127.0.0.1').on('error', () => {});
      socket
        .on('error', () => {})
        .pipe(back)
        .pipe(socket);
    });
    const proxy = `https://127.0.0.1:${await serve(front)}`;
    await fleet.addAgent('device', { services, proxy, tls: { ca } });
    expect(await echoes(await fleet.addClient())).toBe(true);
    expect((await attempt(fleet.url, { proxy }).failed).message).toMatch(/the proxy .*not trusted/);
  });

  it('that allows only port 443 is named, with its answer', async () => {
    const [proxy, fleet] = [await startTinyproxy(undefined, 'ConnectPort 443'), await startFleet()];
    const { message } = await attempt(fleet.url, { proxy: proxy.url }).failed;
    expect(message).toContain(
      `${proxy.address} answered 403 when asked for 127.0.0.1:${fleet.port}`,
    );
  });
});

describe.each(['http', 'socks5'])('a silent %s proxy', (scheme) => {
  it('costs one timeout, and no socket', async () => {
    const sockets = [];
    const silent = createTcpServer((socket) => sockets.push(socket.on('error', () => {}).resume()));
    const proxy = `${scheme}://127.0.0.1:${await serve(silent)}`;
    const limits = { handshakeTimeout: 300 };
    const { agent, retried } = attempt(`ws://127.0.0.1:${await freePort()}`, { proxy, limits });
    expect((await retried).code).toBe('TIMEOUT');
    agent.destroy();
    await expect.poll(() => sockets.every(({ destroyed }) => destroyed)).toBe(true);
  });
});

describe('the environment', () => {
  const choose = (variables, host = 'hub.example.com', encrypted = true) => {
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
    return proxyFromEnvironment({ host, port: 443 }, encrypted);
  };

  it('is asked in order, and lower case first', () => {
    expect(choose({ HTTP_PROXY: 'plain' })).toBeUndefined();
    expect(choose({ ALL_PROXY: 'all' })).toBe('all');
    expect(choose({ HTTPS_PROXY: 'upper' })).toBe('upper');
    expect(choose({ https_proxy: 'lower' })).toBe('lower');
    expect(choose({}, 'hub.example.com', false)).toBe('plain');
  });

  it.each([
    ['*', 'hub.example.com', true],
    ['other, Example.com', 'hub.example.com', true],
    ['.example.com', 'example.com', true],
    ['*.example.com:443', 'hub.example.com', true],
    ['example.com:80', 'hub.example.com', false],
    ['ample.com,,', 'example.com', false],
    ['10.0.0.0/8', '10.1.2.3', true],
    ['10.0.0.0/8 2.3', '11.1.2.3', false],
    ['10.0.0.0/99,10.0.0.0/,::1', '10.0.0.0', false],
    ['::1', '::1', true],
    ['[::1]:443', '::1', true],
    ['fd00::/8', 'fd12::1', true],
  ])('with NO_PROXY=%s exempts %s: %s', (list, host, exempt) => {
    expect(choose({ HTTPS_PROXY: 'proxy', NO_PROXY: list }, host)).toBe(
      exempt ? undefined : 'proxy',
    );
  });
});
