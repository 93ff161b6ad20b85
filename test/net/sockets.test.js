import { execFileSync } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { connect, createServer } from 'node:net';
import { dialAndListen } from 'backdial';
import { describe, expect, it, onTestFinished } from 'vitest';
import { listenAddressFor } from '../../dist/cli/options/cluster.js';
import { parseRedisAddress } from '../../dist/cluster/redis/address.js';
import { createClient } from '../../dist/cluster/redis/client.js';
import { startCliServer } from '../support/cli.js';
import {
  failure,
  next,
  readAll,
  serve,
  startAgent,
  startLink,
  startServer,
} from '../support/link.js';
import { startRedis } from '../support/redis.js';
import { resolveAs, startStalledPort } from '../support/slow-network.js';
import { describeWith } from '../support/system.js';

const greeter = () => createServer((socket) => socket.on('error', () => {}).end('hello'));

/** A port of `hub.test` whose first address connects only once the second has refused. */
async function slowPortTo(target) {
  const { port, open } = await startStalledPort(target);
  resolveAs('hub.test', ['127.0.0.1', '127.0.0.2']);
  const watch = ({ socket }) => socket.once('error', open);
  subscribe('net.client.socket', watch);
  onTestFinished(() => void unsubscribe('net.client.socket', watch));
  return port;
}

describe.runIf(process.platform === 'linux')('a name with several addresses', () => {
  it('links through one that is slow to connect', async () => {
    const port = await slowPortTo((await startServer()).port);
    const listener = await dialAndListen(`ws://hub.test:${port}`, { id: 'a', proxy: false });
    await listener.close();
    expect((await listener.closed).message).toBe('the listener was closed');
  });

  it('reaches a service through one that is slow to connect', async () => {
    const port = await slowPortTo(await serve(greeter()));
    const { dialer } = await startLink({ services: { web: `hub.test:${port}` } });
    expect(String(await readAll(await dialer.dial({ service: 'web' })))).toBe('hello');
  });

  it('links through the next when the first is silent', async () => {
    const { port } = await startStalledPort(1);
    const { server } = await startServer();
    const http = createHttpServer();
    server.attach(http);
    onTestFinished(() => void http.close());
    await once(http.listen(port, '127.0.0.2'), 'listening');
    resolveAs('hub.test', ['127.0.0.1', '127.0.0.2']);
    expect((await startAgent(`ws://hub.test:${port}`)).connected).toBe(true);
  });

  it('links through the next when the first accepts and then fails', async () => {
    const port = await serve(createServer((socket) => socket.resetAndDestroy()));
    const http = createHttpServer();
    (await startServer()).server.attach(http);
    onTestFinished(() => void http.close());
    await once(http.listen(port, '127.0.0.2'), 'listening');
    resolveAs('hub.test', ['127.0.0.1', '127.0.0.2']);
    expect((await startAgent(`ws://hub.test:${port}`)).connected).toBe(true);
  });

  it('reaches a proxy through one that is slow to connect', async () => {
    const proxy = createServer((socket) => socket.end('HTTP/1.1 403 No\r\n\r\n'));
    const port = await slowPortTo(await serve(proxy));
    const error = await failure(dialAndListen('ws://127.0.0.1:1', { proxy: `hub.test:${port}` }));
    expect(error.message).toContain('answered 403');
  });

  it('says why when every one refuses', async () => {
    resolveAs('hub.test', ['::1', '127.0.0.1', '127.0.0.2']);
    const { server, port } = await startServer();
    await server.close();
    const error = await failure(dialAndListen(`ws://hub.test:${port}`, { proxy: false }));
    expect(error.message).toContain('the connection was refused');
  });
});

describeWith(['redis-server'], 'Redis under a name with several addresses', () => {
  it('is reached through one that is slow to connect', async () => {
    const port = await slowPortTo((await startRedis()).port);
    const client = createClient({ address: parseRedisAddress(`redis://hub.test:${port}`) });
    onTestFinished(() => client.disconnect());
    client
      .on('error', () => {})
      .connect()
      .catch(() => {});
    await next(client, 'ready');
    expect(await client.ping()).toBe('PONG');
  });
});

it.each([
  [['::1'], '::'],
  [['::1', '127.0.0.1'], '0.0.0.0'],
])('has a node whose name is %j listen on %s', async (addresses, host) => {
  resolveAs('node.test', addresses);
  expect(await listenAddressFor('ws://node.test:9090')).toEqual({ host, port: 9090 });
});

it('reaches a service that is given as a bare port and listens on ::1 alone', async (test) => {
  const service = greeter();
  onTestFinished(() => void service.close());
  await once(service.listen(0, '::1'), 'listening').catch(() => test.skip());
  const { dialer } = await startLink({ services: { web: service.address().port } });
  expect(String(await readAll(await dialer.dial({ service: 'web' })))).toBe('hello');
});

/** The kernel's timer on the one connection that matches a filter of ss(8). */
const timerOf = (filter) => () =>
  execFileSync('ss', ['-Htno', 'state', 'established', filter], { encoding: 'utf8' });

describeWith(['ss'], 'TCP keepalive', () => {
  it('is on for a published port, a forwarded port, a service and a link', async () => {
    const service = await serve(createServer((socket) => socket.pipe(socket)));
    const server = await startCliServer(['--publish', '127.0.0.1:0=a/echo']);
    await server.addDevice('a', { services: { echo: service } });
    const published = server.log.find((line) => line.service === 'echo').listen;
    const forward = server.start(['forward', 'a', 'echo', '--listen', '0']);
    const forwarded = (await forward.logged('forwarding')).listen;
    const portOf = (address) => Number(address.split(':').at(-1));
    const filters = [`dport = :${service}`];
    for (const port of [published, forwarded].map(portOf)) {
      const client = connect(port, '127.0.0.1').on('error', () => {});
      onTestFinished(() => void client.destroy());
      client.write('x');
      await next(client, 'data');
      filters.push(`sport = :${port}`);
    }
    filters.push(`sport = :${portOf(server.address)}`);
    for (const filter of filters) {
      await expect.poll(timerOf(filter), { timeout: 10_000 }).toMatch(/^(.*keepalive.*\n)+$/);
    }
  });

  it("waits for as long as a link's own pings do", async () => {
    const keepAlive = { interval: 600_000 };
    const { port } = await startLink({ keepAlive }, { keepAlive });
    for (const end of ['sport', 'dport']) {
      const timer = timerOf(`${end} = :${port}`);
      await expect.poll(timer, { timeout: 10_000 }).toMatch(/keepalive,(9|10)min/);
    }
  });
});
