// How Redis is set up: the settings in the manual, the kinds that are refused, and readiness.
import { readdirSync } from 'node:fs';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { expect, it, onTestFinished } from 'vitest';
import { newToken } from '../../dist/protocol/token.js';
import { startCluster, startFullNode, startLibraryNode, startWire } from '../support/cluster.js';
import { readPage } from '../support/code-blocks.js';
import { freePort } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { failure } from '../support/link.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';
import { upgrade } from '../support/upgrade.js';

function configFile(text) {
  const path = join(tempFolder(), 'redis.conf');
  writeFileSync(path, text);
  return path;
}

describeWith(['redis-server'], 'the Redis of a cluster', () => {
  it('serves nodes, and nobody else, with the settings of docs/cluster.md', async () => {
    const [, settings] = /^## Redis$.*?```\n(.*?)```/ms.exec(readPage('docs/cluster.md'));
    const redis = await startRedis({ config: configFile(settings) });
    const url = `redis://node:PASSWORD@127.0.0.1:${redis.port}/1`;
    await expect(redis.command('GET', 'x')).rejects.toThrow(/NOAUTH/);
    const client = new Redis(url, { protocol: 2 });
    onTestFinished(() => client.disconnect());
    const forbidden = [
      ...['FLUSHALL', 'FLUSHDB', 'SWAPDB 0 1', 'KEYS *', 'SCRIPT FLUSH', 'FUNCTION FLUSH'],
      ...['CLIENT PAUSE 1', 'CONFIG GET dir', 'HSET other a b', 'DEL backdial:1:tokens'],
    ];
    for (const line of forbidden) {
      await expect(client.call(...line.split(' ')), line).rejects.toThrow(/NOPERM/);
    }

    const [a, b] = [await startFullNode(url), await startFullNode(url)];
    const { token } = await a.createToken({ kind: 'enroll' });
    const headers = { 'Backdial-Credential': newToken('bd') };
    await a.addAgent('kiosk', { token, headers, commands: { who: () => 'kiosk' } });
    expect((await b.api('POST', '/v1/agents/kiosk/commands/who')).body).toBe('kiosk');
    await a.control.close({ timeout: 0 });
    expect(await client.hgetall('backdial:1:agents:nodes')).toSatisfy(
      (nodes) => String(Object.values(nodes)) === b.node,
    );
    expect(await client.hscan('backdial:1:sightings', 0)).toEqual(['0', expect.any(Array)]);
    expect((await b.api('DELETE', '/v1/agents/kiosk')).status).toBe(204);
    expect([...a.logged, ...b.logged].filter(({ level }) => level === 'error')).toEqual([]);
  });

  it('may use each command that the scripts call, with those settings', () => {
    const source = readdirSync(new URL('../../src/cluster', import.meta.url), { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .map((name) => readPage(`src/cluster/${name}`))
      .join('');
    const called = [...source.matchAll(/redis\.call\('(\w+)'/g)].map(([, name]) => name);
    expect(called).not.toEqual([]);
    const allowed = /^user node .*/m.exec(readPage('docs/cluster.md'))[0].split(' ');
    expect(called.filter((name) => !allowed.includes(`+${name.toLowerCase()}`))).toEqual([]);
  });

  it.each([
    [
      'part of a Redis Cluster',
      async () => ['--cluster-enabled', 'yes', '--cluster-port', await freePort()],
    ],
    ['a Sentinel', () => ['--sentinel']],
    ['a read-only replica', async () => ['--replicaof', '127.0.0.1', (await startWire()).port]],
  ])('is refused in words if it is %s', async (words, argsOf) => {
    const { url } = await startRedis({ config: configFile(''), args: await argsOf() });
    for (const start of [startFullNode, startLibraryNode]) {
      for (const db of ['', '/1']) {
        expect((await failure(start(url + db))).message).toContain(`it is ${words}`);
      }
    }
  });

  it.each([
    ['maxmemory', 'out of memory'],
    ['min-replicas-to-write', 'fewer replicas'],
  ])('makes a node unready while %s refuses writes', async (setting, words) => {
    const [redis, node] = await startCluster(startFullNode, 1);
    const { token } = await node.createToken({ kind: 'agent', agent: 'device' });
    const link = async () => (await upgrade(node.url, { Authorization: `Bearer ${token}` })).status;
    const readiness = async () => (await node.api('GET', '/readyz')).status;
    await redis.command('CONFIG', 'SET', setting, 1);
    await expect.poll(readiness).toBe(503);
    expect(await link()).toBe(503);
    expect(JSON.stringify(node.logged)).toContain(words);
    await redis.command('CONFIG', 'SET', setting, 0);
    await expect.poll(readiness).toBe(200);
    expect(await link()).toBe(101);
  });
});
