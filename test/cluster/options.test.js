import { spawnSync } from 'node:child_process';
import { createServer as createHttpServer } from 'node:http';
import { inspect } from 'node:util';
import { createServer } from 'backdial';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { startLibraryNode } from '../support/cluster.js';
import { readPage } from '../support/code-blocks.js';
import { freePort } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { admitAll, failure, makeServer, serve, startAgent } from '../support/link.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';
import { upgrade } from '../support/upgrade.js';

const PASSWORD = 'hunter2/@:%#';
const advertise = 'ws://127.0.0.1:1';

function runModule(source) {
  const options = { encoding: 'utf8', timeout: 50_000 };
  return spawnSync(process.execPath, ['--input-type=module', '-e', source], options);
}

describe('the options of a cluster', () => {
  it.each([
    [{ advertise }, 'needs --redis'],
    ['redis://:hunter2@127.0.0.1:1', 'needs --redis'],
    [{ redis: 'redis://127.0.0.1:1' }, 'needs --advertise'],
    [{ redis: 'redis://127.0.0.1:1', advertise: 'ws://0.0.0.0:9090' }, 'cannot dial'],
    [{ redis: 'http://:hunter2@127.0.0.1:1', advertise }, 'write redis://'],
    [{ redis: 'redis://:hunter2/x@127.0.0.1:1', advertise }, '%2F'],
    [{ redis: 'redis://:hunter2%@127.0.0.1:1', advertise }, '%25'],
    [{ redis: 'redis://127.0.0.1:1/hunter2', advertise }, "database's number"],
    [{ redis: 'redis://127.0.0.1:1?password=hunter2', advertise }, '?prefix=NAME'],
  ])('refuses %j with the remedy, and without the password', async (cluster, remedy) => {
    const error = await failure((async () => createServer({ authenticate: admitAll, cluster }))());
    expect(error).toMatchObject({ code: 'INVALID_OPTION' });
    expect(error.message).toContain(remedy);
    expect(inspect(error)).not.toContain('hunter2');
  });

  it('does not load the Redis client for a single server', () => {
    const { stdout } = runModule(`
      import { createRequire } from 'node:module';
      import { createServer } from 'backdial';
      const server = createServer({ authenticate: () => false });
      await server.listen(0);
      await server.close();
      // This shows that a package which is loaded would be seen.
      await import('ws');
      const loaded = Object.keys(createRequire(import.meta.url).cache);
      console.log(['/ws/', '/ioredis/'].filter((name) => loaded.some((path) => path.includes(name))).join());`);
    expect(stdout).toBe('/ws/\n');
  });
});

describeWith(['redis-server', 'openssl'], 'the way to Redis', () => {
  it('names what is wrong with it, and never the password', async () => {
    const { port, url } = await startRedis({ password: PASSWORD });
    const mistakes = [
      [`redis://127.0.0.1:${port}`, 'it wants a password'],
      [`redis://:hunter2@127.0.0.1:${port}`, 'refused the user name or the password'],
      [`redis://:hunter2@127.0.0.1:${await freePort()}`, 'the connection was refused'],
      [`redis://:hunter2@127.0.0.1:${await serve(createHttpServer())}`, 'check the port'],
      [`${url}/99`, 'no database of that number'],
    ];
    for (const [redis, reason] of mistakes) {
      const error = await failure(startLibraryNode(redis));
      expect(error.code).toBe('UNAVAILABLE');
      expect(error.message).toContain(reason);
      expect(inspect(error, { depth: 9 })).not.toContain('hunter2');
    }
  });

  it('takes TLS and a password, and client certificates between nodes', async () => {
    const { ca, issue } = createAuthority(tempFolder());
    const { cert, key } = issue('node');
    const { url: redis } = await startRedis({ password: PASSWORD, tls: issue('redis') });
    expect((await failure(startLibraryNode(redis))).message).toContain('--cluster-ca');
    const tls = { ca, cert, key };
    const start = async () => {
      const port = await freePort();
      const cluster = { redis, advertise: `wss://127.0.0.1:${port}`, tls };
      const server = makeServer({ tls: { ...tls, requestCert: true }, cluster });
      return { server, ...(await server.listen(port)) };
    };
    const [near, far] = [await start(), await start()];
    await startAgent(far.url, { tls, commands: { who: () => 'secure' } });
    expect(await near.server.dialer('device').call('who')).toBe('secure');
  });

  it('needs no more of Redis than the user in the manual may do', async () => {
    const redis = await startRedis();
    const [, rules] = /^user (node .*)$/m.exec(readPage('docs/cluster.md'));
    await redis.command('ACL', 'SETUSER', ...rules.split(' '));
    const start = () => startLibraryNode(`redis://node:PASSWORD@127.0.0.1:${redis.port}`);
    const [near, far] = [await start(), await start()];
    await startAgent(far.url);
    expect(await near.online()).toEqual(['device']);
    expect(await redis.command('ACL', 'LOG')).toEqual([]);
  });

  it('answers 503 while Redis is frozen, reports it once, and recovers', async () => {
    const redis = await startRedis();
    const { url, errors, online } = await startLibraryNode(redis.url);
    await startAgent(url, { id: 'linked' });
    redis.signal('SIGSTOP');
    onTestFinished(() => redis.signal('SIGCONT'));
    for (const n of [1, 2, 3]) expect((await upgrade(url, { DeviceId: n })).status).toBe(503);
    await expect.poll(() => errors).toMatchObject([{ code: 'UNAVAILABLE' }]);
    expect(await online()).toEqual(['linked']);
    redis.signal('SIGCONT');
    await startAgent(url, { id: 'later' });
    await expect
      .poll(async () => Object.keys(await redis.directory()).sort())
      .toEqual(['later', 'linked']);
  });

  it('keeps no process alive after closing, or after failing to start', async () => {
    const { url } = await startRedis();
    const { status, stdout, stderr } = runModule(`
      import { createServer } from 'backdial';
      const make = (redis) =>
        createServer({ authenticate: () => false, cluster: { redis, advertise: '${advertise}' } });
      await make('${url}/99').listen(0).catch((error) => console.log(error.code));
      const [closed, destroyed] = [make('${url}'), make('${url}')];
      await closed.listen(0);
      await closed.close();
      destroyed.listen(0).catch((error) => console.log(error.code));
      destroyed.destroy();`);
    expect([status, stdout, stderr]).toEqual([0, 'UNAVAILABLE\nUNAVAILABLE\n', '']);
  });
});
