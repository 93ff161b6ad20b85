import { expect, it, onTestFinished } from 'vitest';
import { DirectoryWriter } from '../../dist/cluster/directory/directory-writer.js';
import { parseRedisAddress } from '../../dist/cluster/redis/address.js';
import { Connection } from '../../dist/cluster/redis/connection.js';
import { startCluster, startLibraryNode, startWire } from '../support/cluster.js';
import { collect, deferred, failure, next, record, startAgent } from '../support/link.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';
import { upgrade } from '../support/upgrade.js';

const says = (word) => ({ commands: { who: () => word } });
const who = (node, id = 'device') => node.server.dialer(id).call('who');

/** A node whose way to Redis is `toRedis`. */
async function startWiredNode(redis, options) {
  const toRedis = await startWire(redis.port);
  return { ...(await startLibraryNode(`redis://127.0.0.1:${toRedis.port}`, options)), toRedis };
}

describeWith(['redis-server'], 'the directory of a cluster', () => {
  it('lists every agent on every node, also on one that joins later', async () => {
    const [redis, a, b] = await startCluster(startLibraryNode, 2);
    await startAgent(a.url, { id: 'one', headers: { Tags: 'lobby' }, ...says(1) });
    await startAgent(b.url, { id: 'two "ÿ"', ...says(2) });
    const late = await startLibraryNode(redis.url);
    for (const { server, events } of [a, b, late]) {
      expect(await server.agents()).toMatchObject([
        { id: 'one', tags: ['lobby'], node: a.node },
        { id: 'two "ÿ"', tags: [], node: b.node },
      ]);
      expect(events.toSorted()).toEqual(['connect one', 'connect two "ÿ"']);
      const results = await collect(server.broadcast('who'));
      expect(results.map(({ result }) => result).sort()).toEqual([1, 2]);
    }
  });

  it('wakes a waiting call when the agent reaches another node', async () => {
    const [, a, b] = await startCluster(startLibraryNode, 2);
    const call = a.server.dialer('device').call('who', null, { wait: 20_000 });
    await startAgent(b.url, says('here'));
    expect(await call).toBe('here');
  });

  it('keeps one id online once, and tells the loser', async () => {
    const [redis, a, b, c] = await startCluster(startLibraryNode, 3);
    const lost = next(await startAgent(a.url, says('first')), 'disconnect');
    await startAgent(b.url, says('second'));
    expect((await lost).code).toBe('REPLACED');
    await expect
      .poll(() => c.events)
      .toEqual(['connect device', 'disconnect device', 'connect device']);
    for (const node of [a, b, c]) expect(await who(node)).toBe('second');
    expect(await redis.directory()).toEqual({ device: b.node });
  });

  it('leaves one link for each id when devices race on every node', async () => {
    const [redis, ...nodes] = await startCluster(startLibraryNode, 3);
    const ids = Array.from({ length: 20 }, (_, n) => `device-${n}`);
    await Promise.all(ids.flatMap((id) => nodes.map(({ url }) => startAgent(url, { id }))));
    const held = ({ server, node }) => server.registry.links().map(({ info }) => [info.id, node]);
    await expect.poll(() => nodes.flatMap(held).length).toBe(ids.length);
    await expect.poll(() => redis.directory()).toEqual(Object.fromEntries(nodes.flatMap(held)));
    expect(Object.keys(await redis.directory()).sort()).toEqual(ids.toSorted());
  });

  it('does not punish an agent that moves while a call runs on its old link', async () => {
    const [, a, b] = await startCluster(startLibraryNode, 2);
    const [way, started, gate] = [await startWire(a.port), deferred(), deferred()];
    const commands = { slow: () => (started.resolve(), gate.promise), who: () => 'moved' };
    const retries = record(await startAgent(way.url, { commands }), 'retry');
    const call = b.server.dialer('device').call('slow');
    await started.promise;
    way.set({ port: b.port });
    const closed = a.server.close();
    expect(await b.server.dialer('device').call('who', null, { wait: 20_000 })).toBe('moved');
    gate.resolve('finished');
    expect(await call).toBe('finished');
    await closed;
    expect(retries.map(({ error }) => error.code)).not.toContain('REPLACED');
  });

  it('does not let a handshake that was given up push out a live link', async () => {
    const [redis, a, b] = await startCluster(startLibraryNode, 2);
    const ends = record(await startAgent(a.url, says('alive')), 'disconnect');
    const admitted = next(b.server, 'agent');
    await upgrade(b.url);
    await (
      await admitted
    ).closed;
    expect(await who(b)).toBe('alive');
    expect(await redis.directory()).toEqual({ device: a.node });
    expect(ends).toEqual([]);
  });

  it('lets no late write of an old owner remove or replace a newer entry', async () => {
    const redis = await startRedis();
    const connection = await Connection.open({ address: parseRedisAddress(redis.url) });
    onTestFinished(() => connection.close());
    const [old, newer] = ['old', 'new'].map((node) => {
      return {
        ledger: new DirectoryWriter(connection, node),
        info: { id: 'device', tags: [], node },
      };
    });
    for (const each of [old, newer]) each.ticket = await each.ledger.admit(each.info);
    await newer.ledger.put([newer]);
    await old.ledger.put([old]);
    await old.ledger.admit(old.info);
    await old.ledger.drop([['device', 'late']]);
    await old.ledger.leave();
    expect(await redis.directory()).toEqual({ device: 'new' });
  });

  it('kicks and retags across nodes, and fetches round trips', async () => {
    const [, a, b] = await startCluster(startLibraryNode, 2);
    const agent = await startAgent(b.url, { reconnect: { minDelay: 60_000 } });
    await a.server.dialer('device').ping();
    expect((await a.server.directory.find(['device']))[0].roundTrip).toBeGreaterThan(0);
    await b.server.directory.retag('device', ['moved']);
    await expect.poll(() => a.server.agents({ tags: ['moved'] })).toHaveLength(1);
    const ended = next(agent, 'disconnect');
    expect(await a.server.directory.kick('device', 'out you go')).toBe(true);
    expect((await ended).message).toContain('out you go');
    await expect
      .poll(() => a.events)
      .toEqual(['connect device', 'tags device', 'disconnect device']);
    expect(await a.server.directory.kick('device', 'again')).toBe(false);
  });

  it('leaves nothing of a node in Redis once it has closed', async () => {
    const [redis, a] = await startCluster(startLibraryNode, 1);
    await startAgent(a.url);
    await a.server.close();
    expect(await redis.directory()).toEqual({});
    expect(await redis.command('KEYS', '*')).toEqual(['backdial:1:agents']);
    await expect.poll(() => redis.command('CLIENT', 'LIST')).toMatch(/^[^\n]+\n$/);
  });

  it('writes a flushed directory again, with no false event', async () => {
    const [redis, a, b] = await startCluster(startLibraryNode, 2);
    await startAgent(a.url, { id: 'one', ...says(1) });
    await startAgent(b.url, { id: 'two', ...says(2) });
    await redis.command('FLUSHALL');
    await redis.command('SCRIPT', 'FLUSH');
    expect([await who(b, 'one'), await who(a, 'two')]).toEqual([1, 2]);
    await expect.poll(() => redis.directory()).toEqual({ one: a.node, two: b.node });
    for (const { online, events } of [a, b]) {
      expect(await online()).toEqual(['one', 'two']);
      expect(events.toSorted()).toEqual(['connect one', 'connect two']);
    }
  });

  it('catches up with what happened while it was cut off from Redis', async () => {
    const [redis, a] = await startCluster(startLibraryNode, 1);
    const cut = await startWiredNode(redis);
    const leaver = await startAgent(a.url, { id: 'leaver' });
    const own = await startAgent(cut.url, { id: 'own' });
    const twin = next(await startAgent(cut.url, { id: 'twin' }), 'disconnect');
    expect(await cut.online()).toEqual(['leaver', 'own', 'twin']);
    cut.toRedis.set({ port: 1 });
    cut.toRedis.cut();
    await Promise.all([leaver.close(), own.close()]);
    await startAgent(a.url, { id: 'twin' });
    await startAgent(a.url, { id: 'newcomer', ...says('new') });
    expect((await failure(who(cut, 'newcomer'))).code).toBe('UNAVAILABLE');
    cut.toRedis.set({ port: redis.port });
    expect((await twin).code).toBe('REPLACED');
    await expect.poll(() => redis.directory()).toEqual({ twin: a.node, newcomer: a.node });
    expect(await cut.online()).toEqual(['newcomer', 'twin']);
    expect(await who(cut, 'newcomer')).toBe('new');
  });

  it('notices a change whose message never came', async () => {
    const [redis, a] = await startCluster(startLibraryNode, 1);
    const entry = JSON.stringify([1, 'far', { id: 'unheard', tags: [], node: 'ws://127.0.0.1:1' }]);
    await redis.command('HSET', 'backdial:1:agents', '"unheard"', entry, '"junk"', '[', 'seq', 1);
    await expect.poll(() => a.events).toEqual(['connect unheard']);
  });

  it('keeps clusters apart by database and by prefix', async () => {
    const [redis, a] = await startCluster(startLibraryNode, 1);
    const others = [`${redis.url}/3`, `${redis.url}?prefix=other`];
    const strangers = await Promise.all(others.map((url) => startLibraryNode(url)));
    await startAgent(a.url);
    for (const { online, events } of strangers) expect([await online(), events]).toEqual([[], []]);
  });

  it('asks Redis nothing for calls, and nothing for each idle agent', async () => {
    const [redis, a, b] = await startCluster(startLibraryNode, 2);
    const ids = Array.from({ length: 100 }, (_, n) => `device-${n}`);
    await Promise.all(ids.map((id) => startAgent(b.url, { id, ...says(id) })));
    await Promise.all([a.online(), b.online()]);
    await redis.command('CONFIG', 'RESETSTAT');
    const counts = async () => {
      const stats = await redis.command('INFO', 'commandstats');
      const found = [...stats.matchAll(/cmdstat_(\w+):calls=(\d+)/g)];
      const total = found.filter(([, name]) => name !== 'info').reduce((n, m) => n + +m[2], 0);
      return { total, beats: Number(found.find(([, name]) => name === 'evalsha')?.[2] ?? 0) };
    };
    expect(await collect(a.server.broadcast('who'))).toHaveLength(100);
    await expect.poll(async () => (await counts()).beats, { interval: 200 }).toBeGreaterThan(1);
    const { total, beats } = await counts();
    expect(total / beats).toBeLessThan(15);
  });
});
