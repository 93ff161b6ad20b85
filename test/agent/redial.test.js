import { createServer as createHttpServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocketServer } from 'ws';
import { Backoff } from '../../dist/link/dial/backoff.js';
import * as fixture from '../support/link.js';
import { startRelay } from '../support/relay.js';

const { failure, makeAgent, makeServer, next, record, serve, startAgent, startServer } = fixture;
const commands = { who: () => 'me' };

async function relayTo(url, options) {
  const relay = await startRelay(url, options);
  onTestFinished(() => relay.close());
  return relay;
}

/** A TCP server that does as it is told with each connection, and knows which are open. */
async function startStandIn(behave) {
  const open = new Set();
  let accepted = 0;
  const port = await serve(
    createTcpServer((socket) => {
      accepted++;
      open.add(socket.once('close', () => open.delete(socket)).resume());
      socket.once('data', () => behave(socket));
    }),
  );
  return { url: `ws://127.0.0.1:${port}`, open, accepted: () => accepted };
}

describe('an agent whose server is away', () => {
  it('keeps trying through a refusal, a reset and a 502, and connects', async () => {
    const vacated = await startServer();
    await vacated.server.close();
    const agent = makeAgent(vacated.url);
    const retries = record(agent, 'retry');
    const started = agent.start();
    await next(agent, 'retry');

    const server = makeServer();
    const script = [
      (socket) => socket.resetAndDestroy(),
      (socket) => socket.end('HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n'),
    ];
    const front = createHttpServer().on('upgrade', (request, socket, head) => {
      if (script.length > 0) script.shift()(socket);
      else server.handleUpgrade(request, socket, head);
    });
    await serve(front, { port: vacated.port, host: '127.0.0.1' });
    await started;

    const said = retries.map(({ error }) => `${error.code} ${error.message}`).join('\n');
    expect(said).toMatch(/^CONNECT_FAILED .*refused.*was cut.*answered 502/s);
    expect(retries.map(({ attempt }) => attempt)).toEqual(retries.map((_, i) => i + 1));
    expect(agent.connected).toBe(true);
  });

  it.each([
    ['says nothing', () => {}, 'TIMEOUT', { handshakeTimeout: 200 }],
    [
      'answers 500 and stays open',
      (socket) => socket.write('HTTP/1.1 500 Oops\r\nContent-Length: 99\r\n\r\nab'),
      'CONNECT_FAILED',
    ],
    [
      'answers 101 with a wrong key',
      (socket) =>
        socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n'),
      'CONNECT_FAILED',
    ],
  ])('retries once, and leaves no socket, when it %s', async (_, behave, code, limits) => {
    const peer = await startStandIn(behave);
    const agent = makeAgent(peer.url, { limits, reconnect: { minDelay: 60_000 } });
    const retries = record(agent, 'retry');
    agent.start().catch(() => {});
    await next(agent, 'retry');
    await expect.poll(() => [peer.accepted(), peer.open.size]).toEqual([1, 0]);
    expect(retries).toMatchObject([{ attempt: 1, error: { code } }]);
  });

  it('spreads the redials of 200 agents when the server restarts', async () => {
    const { server, url, port } = await startServer();
    const agents = await Promise.all(
      Array.from({ length: 200 }, (_, i) => startAgent(url, { id: `d${i}`, reconnect: {} })),
    );
    const retries = Promise.all(agents.map((agent) => next(agent, 'retry')));
    await server.close();
    const again = await startServer({}, port);
    const delays = (await retries).map(({ delay }) => delay);
    const inBusiestFifth = Math.max(
      ...[250, 300, 350, 400, 450].map((at) => delays.filter((d) => d >= at && d < at + 50).length),
    );
    expect(inBusiestFifth).toBeLessThan(80);
    expect(new Set(delays).size).toBeGreaterThan(100);
    await expect.poll(async () => (await again.server.agents()).length).toBe(200);
  });

  it('doubles its delay up to maxDelay', () => {
    const backoff = new Backoff({ minDelay: 100, maxDelay: 1000 });
    const delays = Array.from({ length: 2000 }, () => backoff.next());
    expect(delays[0]).toBeLessThanOrEqual(200);
    expect(delays[1]).toBeLessThanOrEqual(400);
    expect(Math.min(...delays)).toBeGreaterThanOrEqual(100);
    expect(Math.max(...delays)).toSatisfy((most) => most > 900 && most <= 1000);
  });

  it.each(['minDelay', 'maxDelay'])('stays away after REPLACED when %s is Infinity', (bound) => {
    const backoff = new Backoff({ [bound]: Infinity });
    expect(backoff.next()).toBeGreaterThanOrEqual(250);
    expect(backoff.afterReplacement()).toBeGreaterThanOrEqual(60_000);
  });

  it('goes round a list of servers', async () => {
    const pair = [await startServer(), await startServer()];
    const agent = makeAgent(pair.map(({ url }) => url));
    const [first] = await Promise.all([next(agent, 'connect'), agent.start()]);
    const second = next(agent, 'connect');
    await pair.find(({ url }) => url === first.url).server.close();
    expect((await second).url).toBe(pair.find(({ url }) => url !== first.url).url);
  });

  it('does not give up for one bad address while another is only down', async () => {
    const [wrong, down] = [await startServer(), await startStandIn((socket) => socket.destroy())];
    const agent = makeAgent([`${wrong.url}/typo`, down.url]);
    const retries = record(agent, 'retry');
    const started = failure(agent.start());
    await expect.poll(() => retries.length).toBeGreaterThan(5);
    await agent.close();
    expect((await started).code).toBe('ABORTED');
  });
});

describe('a link in trouble', () => {
  it('is given up by both ends when packets vanish, and is made again', async () => {
    const keepAlive = { interval: 50, timeout: 500 };
    const { server, url } = await startServer({ keepAlive });
    const relay = await relayTo(url);
    const admitted = next(server, 'agent');
    const agent = await startAgent(relay.url, { keepAlive, commands });
    const lost = next(agent, 'disconnect');
    relay.blackhole({ all: true });
    for (const reason of [await (await admitted).closed, await lost]) {
      expect(`${reason.code} ${reason.message}`).toMatch(/^LINK_CLOSED the link is dead/);
    }
    relay.resume();
    relay.cut();
    expect(await server.dialer('device').call('who', null, { wait: 20_000 })).toBe('me');
  });

  it('gives way at once to a new link under the same id', async () => {
    const { server, url } = await startServer();
    const relay = await relayTo(url);
    const admitted = next(server, 'agent');
    await startAgent(relay.url, { commands });
    relay.blackhole();
    const stranded = failure(server.dialer('device').call('who'));
    await startAgent(url, { commands: { who: () => 'the new one' } });
    expect(await server.dialer('device').call('who')).toBe('the new one');
    expect(await stranded).toMatchObject({ code: 'LINK_CLOSED', cause: { code: 'REPLACED' } });
    await (
      await admitted
    ).closed;
    expect(await server.agents()).toHaveLength(1);
  });

  it('tells the loser of an id so, and the loser stays away', async () => {
    const { url } = await startServer();
    const loser = await startAgent(url);
    const retry = next(loser, 'retry');
    const winner = await startAgent(url);
    const { error, delay } = await retry;
    expect(error.code).toBe('REPLACED');
    expect(delay).toBeGreaterThanOrEqual(60_000);
    expect([loser.connected, winner.connected]).toEqual([false, true]);
  });

  it('stays up while a slow line is full for five ping intervals', async () => {
    const keepAlive = { interval: 400, timeout: 1500 };
    const { server, url } = await startServer({ keepAlive });
    const relay = await relayTo(url, { rate: 32_000 });
    const size = (bytes) => bytes.length;
    const agent = await startAgent(relay.url, { keepAlive, commands: { size } });
    const losses = record(agent, 'disconnect');
    expect(await server.dialer('device').call('size', Buffer.alloc(72_000))).toBe(72_000);
    expect(losses).toEqual([]);
  });

  it('keeps an idle stream through a proxy that cuts silent links', async () => {
    const { server, url } = await startServer({ keepAlive: { interval: 50 } });
    const relay = await relayTo(url, { idleTimeout: 1500 });
    await startAgent(relay.url, { onStream: (stream) => stream.pipe(stream) });
    const stream = await server.dialer('device').dial();
    // A link that keeps silent shows when the proxy's patience has run out.
    const silent = await startServer();
    const control = await relayTo(silent.url, { idleTimeout: 1600 });
    await next(await startAgent(control.url), 'disconnect');
    expect(String(await fixture.readAll(stream.end('still here')))).toBe('still here');
  });

  it('is replaced before it ends, when the server drains', async () => {
    const pair = [await startServer(), await startServer()];
    const release = fixture.deferred();
    const agent = makeAgent(
      pair.map(({ url }) => url),
      { commands: { slow: () => release.promise } },
    );
    const [first] = await Promise.all([next(agent, 'connect'), agent.start()]);
    const { server } = pair.find(({ url }) => url === first.url);
    const running = server.dialer('device').call('slow');
    const closed = server.close({ timeout: Infinity });
    await next(agent, 'connect');
    release.resolve('done');
    expect(await running).toBe('done');
    await closed;
    expect(agent.connected).toBe(true);
  });

  it('is not piled up by a server that drains each link and closes none', async () => {
    const http = createHttpServer();
    const peer = new WebSocketServer({ server: http });
    const goAway = Buffer.from('000300000000000000000000', 'hex');
    peer.on('headers', (lines) => lines.push('Backdial-Version: 1'));
    peer.on('connection', (socket) => socket.on('error', () => {}).send(goAway));
    const agent = makeAgent(`ws://127.0.0.1:${await serve(http)}`);
    const links = record(agent, 'connect');
    await agent.start();
    await expect.poll(() => links.length).toBeGreaterThan(20);
    await expect.poll(() => peer.clients.size).toBeLessThanOrEqual(9);
  });
});

describe('credentials', () => {
  it('are asked for again on every attempt', async () => {
    let attempt = 0;
    const { server, link } = await fixture.startLink({
      token: async () => `token-${attempt}\n`,
      headers: () => ({ Attempt: String(++attempt) }),
    });
    const again = next(server, 'agent');
    await link.close();
    expect(link.headers).toMatchObject({ authorization: 'Bearer token-1', attempt: '1' });
    expect((await again).headers).toMatchObject({ authorization: 'Bearer token-2', attempt: '2' });
  });

  it('that are refused stop a first start, but not a later redial', async () => {
    let welcome = false;
    const { server, url } = await startServer({ authenticate: () => welcome && { id: 'device' } });
    const agent = makeAgent(url);
    expect((await failure(agent.start())).code).toBe('UNAUTHORIZED');
    welcome = true;
    const [link] = await Promise.all([next(server, 'agent'), agent.start()]);
    welcome = false;
    const retries = record(agent, 'retry');
    await link.close();
    await expect.poll(() => retries.at(-1)?.error.code).toBe('UNAUTHORIZED');
    welcome = true;
    await next(agent, 'connect');
  });

  it('that cannot be read just now are tried again', async () => {
    const { url } = await startServer();
    let reads = 0;
    await startAgent(url, { token: () => (++reads < 3 ? Promise.reject(new Error('busy')) : 't') });
    expect(reads).toBe(3);
  });
});
