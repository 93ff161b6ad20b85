import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { resolveLimits } from '../../dist/base/limits.js';
import { forwardUdp } from '../../dist/dialer/forward-udp.js';
import { startCluster, startFullNode } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { failure, makeAgent, next, startAgent, startLink, startServer } from '../support/link.js';
import { startRelay } from '../support/relay.js';
import { bindUdp, exchange, startUdpEcho, udpClient } from '../support/udp.js';

const ECHO = { service: 'echo' };
const LOOPBACK = { host: '127.0.0.1', port: 0 };

async function linkToEcho({ host, limits } = {}) {
  const echo = await startUdpEcho(host);
  return { echo, ...(await startLink({ services: { echo: echo.url, tcp: () => {} }, limits })) };
}

async function forward(open, limits, onFailure = () => {}) {
  const port = await forwardUdp(LOOPBACK, open, onFailure, resolveLimits(limits));
  onTestFinished(() => port.close());
  return port.address.port;
}

describe('datagrams()', () => {
  it.each(['127.0.0.1', '::1'])('keeps the boundaries of datagrams to %s', async (host) => {
    const { dialer } = await linkToEcho({ host });
    const flow = await dialer.datagrams(ECHO);
    const sent = [0, 1, 65_507, 0, 0, 1400, 3].map((size) => randomBytes(size));
    for (const datagram of sent) flow.write(datagram);
    const received = [];
    for await (const datagram of flow) if (received.push(datagram) === sent.length) break;
    expect(received.map((each) => each.toString('hex'))).toEqual(
      sent.map((each) => each.toString('hex')),
    );
  });

  it('refuses what is no datagram', async () => {
    const { dialer } = await linkToEcho();
    const write = async (chunk) => failure(exchange(await dialer.datagrams(ECHO), chunk));
    expect((await write(Buffer.alloc(65_508))).message).toMatch(/65508 bytes.* limit is 65507/);
    expect((await write({})).code).toBe('INVALID_INPUT');
    expect((await failure(dialer.datagrams())).code).toBe('INVALID_OPTION');
  });

  it('describes the protocol, and explains the wrong one', async () => {
    const { dialer, url } = await linkToEcho();
    const { services } = await dialer.describe();
    expect(services).toEqual([{ name: 'echo', protocol: 'udp' }, { name: 'tcp' }]);
    await expect(dialer.dial(ECHO)).rejects.toThrow('"echo" is UDP, not TCP');
    await expect(dialer.datagrams({ service: 'tcp' })).rejects.toThrow('"tcp" is TCP, not UDP');
    expect((await failure(dialer.datagrams({ service: 'none' }))).code).toBe('UNKNOWN_SERVICE');
    expect(() => makeAgent(url, { services: { raw: '53/udp' } })).toThrow('cannot be UDP');
  });

  it('takes replies only from the service', async () => {
    const { dialer, echo } = await linkToEcho();
    const flow = await dialer.datagrams(ECHO);
    await exchange(flow, 'one');
    const stranger = await bindUdp();
    await new Promise((sent) => stranger.send('forged', echo.senders[0], '127.0.0.1', sent));
    expect(String(await exchange(flow, 'two'))).toBe('two');
  });

  it('outlives an ICMP refusal', async () => {
    const { dialer, echo } = await linkToEcho();
    const flow = await dialer.datagrams(ECHO);
    // A connected socket refuses everyone else, and keeps the port for this test.
    await new Promise((connected) => echo.socket.connect(echo.socket.port, '127.0.0.1', connected));
    for (let i = 0; i < 3; i++) {
      flow.write('refused');
      await dialer.ping();
    }
    expect([flow.destroyed, echo.senders]).toEqual([false, []]);
  });

  it('ends a flow that is idle, or that its opener ends', async () => {
    const idle = await (
      await linkToEcho({ limits: { udpIdleTimeout: 50 } })
    ).dialer.datagrams(ECHO);
    await once(idle, 'close');
    const { dialer, echo } = await linkToEcho();
    const ended = (await dialer.datagrams(ECHO)).end('last').resume();
    const [[last]] = await Promise.all([once(echo.socket, 'message'), once(ended, 'close')]);
    expect([idle.readableEnded, ended.readableEnded, String(last)]).toEqual([true, true, 'last']);
  });

  it('drops datagrams while the link is stalled, and then goes on', async () => {
    const echo = await startUdpEcho();
    const { server, port } = await startServer();
    const relay = await startRelay(port);
    await startAgent(relay.url, { services: { echo: echo.url } });
    const flow = await server.dialer('device').datagrams(ECHO);
    relay.stall();
    for (let i = 0; i < 5000; i++) flow.write(Buffer.alloc(1000));
    expect(flow.writableLength).toBe(1024);
    relay.resume();
    await once(flow.resume(), 'drain');
    const seen = [];
    flow.on('data', (datagram) => seen.push(String(datagram)));
    await vi.waitUntil(() => (flow.write('after'), seen.includes('after')), { timeout: 10_000 });
    expect(echo.senders.length).toBeLessThan(2000);
  });

  it('does not keep an agent from closing', async () => {
    const { dialer, agent } = await linkToEcho();
    const failed = next(await dialer.datagrams(ECHO), 'error');
    await agent.close({ timeout: Infinity });
    expect((await failed).code).toBe('LINK_CLOSED');
  });
});

describe('a UDP port', () => {
  it('gives each client a flow, and ends the idlest at the limit', async () => {
    const { dialer, echo } = await linkToEcho();
    const flows = [];
    const open = async () => flows[flows.push(await dialer.datagrams(ECHO)) - 1];
    const port = await forward(open, { udpFlows: 2 });
    const [a, b, c] = await Promise.all([1, 2, 3].map(() => udpClient(port)));
    for (const [client, text] of [
      [a, 'a'],
      [b, 'b'],
      [a, ''],
      [c, 'c'],
    ]) {
      expect(String(await client.ask(text))).toBe(text);
    }
    expect(flows.map((flow) => flow.destroyed)).toEqual([false, true, false]);
    expect(echo.senders.map((sender) => sender === echo.senders[0]).slice(0, 3)).toEqual([
      true,
      false,
      true,
    ]);
    expect(String(await b.ask('again'))).toBe('again');
  });

  it('gives up a flow that is idle', async () => {
    const { dialer } = await linkToEcho();
    const flow = await dialer.datagrams(ECHO);
    (await udpClient(await forward(async () => flow, { udpIdleTimeout: 50 }))).send('hello');
    await once(flow, 'close');
    expect(flow.errored).toBeNull();
  });

  it("drops what does not fit in a flow's queue", async () => {
    const sink = await bindUdp();
    const { dialer } = await startLink({ services: { echo: `udp://127.0.0.1:${sink.port}` } });
    const flow = await dialer.datagrams(ECHO);
    const sizes = [];
    sink.on('message', ({ length }) => sizes.push(length));
    for (let i = 0; i < 1000; i++) flow.send(Buffer.alloc(60_000));
    await vi.waitUntil(() => (flow.send(Buffer.alloc(0)), sizes.includes(0)), { timeout: 10_000 });
    expect(sizes.filter(Boolean).length).toBeLessThanOrEqual(4);
  });
});

describe('UDP through a server', () => {
  it('is scoped, audited and revoked as a connection is', async () => {
    const { url } = await startUdpEcho();
    const { addAgent, addClient, createToken, api, audited } = await startFleet();
    await addAgent('kiosk', { services: { echo: url, other: url } });
    const { id, token } = await createToken({ kind: 'operator', services: ['echo'] });
    const dialer = (await addClient(token)).dialer('kiosk');
    expect((await failure(dialer.datagrams({ service: 'other' }))).code).toBe('FORBIDDEN');
    const flow = await dialer.datagrams(ECHO);
    expect(String(await exchange(flow, 'hello'))).toBe('hello');
    await Promise.all([next(flow, 'error'), api('DELETE', `/v1/tokens/${id}`)]);
    const dials = () =>
      audited().flatMap((line) => (line.action === 'dial' ? `${line.name} ${line.outcome}` : []));
    await expect.poll(dials).toEqual(['other FORBIDDEN', 'echo open', 'echo LINK_CLOSED']);
  });

  it('does not keep a stopping server waiting', async () => {
    const fleet = await startFleet();
    await fleet.addAgent('device', { services: { echo: 'udp://127.0.0.1:9' } });
    const flow = await (await fleet.addClient()).dialer('device').datagrams({ service: 'echo' });
    const ended = new Promise((resolve) => flow.on('error', resolve));
    await fleet.control.close({ timeout: Infinity });
    expect(await ended).toBeInstanceOf(Error);
  });

  it('takes a flow from the token that has the most, when the device is full', async () => {
    const { url } = await startUdpEcho();
    const { addAgent, addClient, createToken } = await startFleet();
    await addAgent('kiosk', { services: { echo: url }, limits: { udpFlows: 3 } });
    const light = (await addClient((await createToken({ kind: 'operator' })).token)).dialer(
      'kiosk',
    );
    const heavy = (await addClient()).dialer('kiosk');
    const kept = await light.datagrams(ECHO);
    const evicted = next(await heavy.datagrams(ECHO), 'error');
    for (let i = 0; i < 4; i++) await heavy.datagrams(ECHO);
    expect((await evicted).code).toBe('LIMIT_EXCEEDED');
    expect(String(await exchange(kept, 'alive'))).toBe('alive');
  });

  it('crosses the nodes of a cluster', async () => {
    const { url } = await startUdpEcho();
    const [, near, far] = await startCluster(startFullNode, 2);
    await far.addAgent('kiosk', { services: { echo: url } });
    const flow = await (
      await near.addClient()
    )
      .dialer('kiosk')
      .datagrams({ ...ECHO, wait: 10_000 });
    const datagram = randomBytes(65_507);
    expect((await exchange(flow, datagram)).equals(datagram)).toBe(true);
  });
});
