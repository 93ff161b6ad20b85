// A node never acts on a view of Redis that has gone stale.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { createClient } from 'graphql-ws';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { parseRedisAddress } from '../../dist/cluster/redis/address.js';
import { RedisStore } from '../../dist/cluster/store/redis-store.js';
import { startCluster, startFullNode, startWire } from '../support/cluster.js';
import { recordingLog } from '../support/control.js';
import { failure, next, readAll, record } from '../support/link.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';

const LONG = { timeout: 30_000, interval: 100 };
const offer = { commands: { who: () => 'kiosk' }, services: { echo: (s) => s.pipe(s) } };
const readiness = async (node) => (await node.api('GET', '/readyz')).status;
const statusOf = async (node, { token }) => (await node.api('GET', '/v1/agents', { token })).status;

async function startWiredNode(redis) {
  const toRedis = await startWire(redis.port);
  const node = await startFullNode(`redis://127.0.0.1:${toRedis.port}`);
  const cut = () => (toRedis.set({ port: 1 }), toRedis.cut());
  return { ...node, toRedis, cut, mend: () => toRedis.set({ port: redis.port }) };
}

/** An agent on the node, and an operator with a link and an open stream to it. */
async function useNode(node) {
  const agent = await node.addAgent('kiosk', { tags: ['lobby'], ...offer });
  const operator = await node.createToken({ kind: 'operator', tags: ['lobby'] });
  const dialer = (await node.addClient(operator.token)).dialer('kiosk');
  const broken = readAll(await dialer.dial({ service: 'echo' })).catch((error) => error);
  return { agent, operator, dialer, broken };
}

/** A node whose sockets of one kind, for `messages` or for `commands`, can be made to drop all. */
async function startSplitNode(redis) {
  let deaf;
  const proxy = createServer((near) => {
    const far = connect(redis.port, '127.0.0.1');
    let kind;
    const pass = (to) => (bytes) => (kind && kind === deaf) || to.write(bytes);
    near.on('data', (bytes) => {
      if (/subscribe/i.test(bytes)) kind = 'messages';
      else if (/eval|hmget/i.test(bytes)) kind = 'commands';
    });
    near.on('data', pass(far)).on('close', () => far.destroy());
    far.on('data', pass(near)).on('close', () => near.destroy());
    for (const socket of [near, far]) socket.on('error', () => {});
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  const node = await startFullNode(`redis://127.0.0.1:${proxy.address().port}`);
  return { ...node, blackhole: (kind) => (deaf = kind) };
}

async function cutOff(how) {
  const [redis, a] = await startCluster(startFullNode, 1);
  const b = await startWiredNode(redis);
  const { agent, operator, dialer, broken } = await useNode(b);
  const unlinked = next(agent, 'disconnect');
  const events = await b.request('GET', '/v1/events', { token: operator.token });
  const graphql = createClient({
    url: `${b.url}/graphql`,
    webSocketImpl: WebSocket,
    connectionParams: { authorization: `Bearer ${operator.token}` },
    lazy: false,
    retryAttempts: 0,
    onNonLazyError: () => {},
  });
  onTestFinished(() => graphql.dispose());
  await new Promise((resolve) => graphql.on('connected', resolve));
  const closed = new Promise((resolve) => graphql.on('closed', resolve));

  how(b, a);
  await a.api('DELETE', `/v1/tokens/${operator.id}`);
  expect((await broken).code).toMatch(/UNAVAILABLE|LINK_CLOSED/);
  await Promise.all([unlinked, closed, events.text().catch(() => {})]);
  await failure(dialer.call('who', undefined, { timeout: 200 }));
  expect(await statusOf(b, operator)).toBe(503);

  const back = next(agent, 'connect');
  b.toRedis.resume();
  b.mend();
  await back;
  await expect.poll(() => statusOf(b, operator), LONG).toBe(401);
}

async function stoppedForAll() {
  const [redis, a, b, c] = await startCluster(startFullNode, 3);
  const { agent, dialer } = await useNode(a);
  const ends = record(agent, 'disconnect');
  await redis.stop();
  await c.control.close({ timeout: 0 });
  await c.wire.close();
  await expect.poll(() => readiness(b), LONG).toBe(503);
  return async () => {
    expect(await dialer.call('who')).toBe('kiosk');
    expect(ends).toEqual([]);
  };
}

describeWith(['redis-server'], "a node's view of Redis", () => {
  // Side by side, since each takes as long as a node trusts its copy.
  it('is given up when the node alone is cut off, and kept when Redis stops for all', async () => {
    const expectCallsGoOn = await stoppedForAll();
    await Promise.all([
      cutOff((b) => b.cut()),
      cutOff((b) => b.toRedis.blackhole({ all: true })),
      cutOff((b, a) => (b.cut(), a.wire.blackhole({ all: true }))),
    ]);
    await expectCallsGoOn();
  }, 90_000);

  it.each(['messages', 'commands'])('stays current with no socket for %s', async (kind) => {
    const [redis, a] = await startCluster(startFullNode, 1);
    const b = await startSplitNode(redis);
    const { agent, broken } = await useNode(b);
    const ended = next(agent, 'disconnect');
    b.blackhole(kind);
    await a.api('PATCH', '/v1/agents/kiosk', { json: { tags: [] } });
    expect((await broken).code).toBe('STREAM_RESET');
    await a.api('DELETE', '/v1/agents/kiosk');
    expect((await ended).code).toBe('UNAUTHORIZED');
  });

  it('is not taken from a primary that has become a replica', async () => {
    const [redis, a] = await startCluster(startFullNode, 1);
    const operator = await a.createToken({ kind: 'operator' });
    await redis.command('REPLICAOF', '127.0.0.1', (await startWire()).port);
    await expect.poll(() => statusOf(a, operator), LONG).toBe(503);
    expect(await readiness(a)).toBe(503);
    await redis.command('REPLICAOF', 'NO', 'ONE');
    await expect.poll(() => readiness(a), LONG).toBe(200);
    expect(await statusOf(a, operator)).toBe(200);
  });

  it('has a withdrawal that another node could not store', async () => {
    const [redis, a, b] = await startCluster(startFullNode, 2);
    const { agent, operator, broken } = await useNode(b);
    const ended = next(agent, 'disconnect');
    await expect.poll(() => statusOf(a, operator)).toBe(200);
    await redis.command('CONFIG', 'SET', 'min-replicas-to-write', 1);
    for (const path of [`/v1/tokens/${operator.id}`, '/v1/agents/kiosk']) {
      expect((await a.api('DELETE', path)).body.error.details).toMatchObject({ stored: false });
    }
    expect(await statusOf(b, operator)).toBe(401);
    await broken;
    expect((await ended).code).toBe('UNAUTHORIZED');
    await redis.command('CONFIG', 'SET', 'min-replicas-to-write', 0);
    const late = await startFullNode(redis.url);
    await expect.poll(async () => (await late.api('GET', '/v1/tokens')).body.tokens).toEqual([]);
    await expect.poll(async () => (await late.api('GET', '/v1/agents')).body.agents).toEqual([]);
  });

  it('brings back no record whose tombstone was dropped while the node was away', async () => {
    const redis = await startRedis();
    const wire = await startWire(redis.port);
    const open = async (port) => {
      const address = parseRedisAddress(`redis://127.0.0.1:${port}`);
      const store = await RedisStore.open({ address }, recordingLog());
      onTestFinished(() => store.close());
      return store;
    };
    const fields = async () => (await redis.command('HKEYS', 'backdial:1:tokens')).sort();
    const here = await open(redis.port);
    for (const id of ['gone', 'kept']) await here.swap('tokens', id, undefined, 'live');
    const away = await open(wire.port);
    wire.set({ port: 1 });
    wire.cut();
    await here.swap('tokens', 'gone', 'live', undefined);
    await here.dropTombstones(60_000);
    expect(await fields()).toContain('"gone"');
    await here.dropTombstones(0);
    wire.set({ port: redis.port });
    await expect.poll(() => away.latest('tokens', 'gone'), LONG).toBeUndefined();
    await away.catchUp('tokens');
    expect(await fields()).toEqual(['"kept"', 'dropped', 'epoch', 'seq']);
    expect(await away.get('tokens', 'kept')).toBe('live');
  });
});
