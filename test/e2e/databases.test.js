// Database clients that are written for a net.Socket, on a stream to a real server.
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { AbstractConnector, Redis } from 'ioredis';
import pg from 'pg';
import { expect, it } from 'vitest';
import { startDaemon } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { next, startLink } from '../support/link.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';

// Debian keeps the server's programs off the PATH.
const VERSIONS = '/usr/lib/postgresql';
for (const version of existsSync(VERSIONS) ? readdirSync(VERSIONS) : []) {
  process.env.PATH += `:${join(VERSIONS, version, 'bin')}`;
}

/** PostgreSQL refuses to run as root. */
function unprivileged(...words) {
  const asNobody = ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups'];
  return process.getuid() === 0 ? [...asNobody, ...words] : words;
}

async function startPostgres() {
  const folder = tempFolder();
  chmodSync(folder, 0o777);
  const data = join(folder, 'data');
  const [init, ...flags] = unprivileged('initdb', '-N', '-A', 'trust', '-U', 'app', data);
  execFileSync(init, flags, { cwd: folder, stdio: 'pipe' });
  const [program, ...args] = unprivileged('postgres', '-D', data, '-h', '127.0.0.1', '-k', '');
  const server = await startDaemon(program, (port) => [...args, '-p', port]);
  await expect.poll(server.output).toContain('ready to accept connections');
  return server;
}

describeWith(['redis-server'], 'ioredis', () => {
  it('runs commands and quits', async () => {
    const { dialer } = await startLink({ services: { redis: (await startRedis()).port } });
    class Connector extends AbstractConnector {
      async connect() {
        return (this.stream = await dialer.dial({ service: 'redis', allowHalfOpen: false }));
      }
    }
    const redis = new Redis({ Connector, protocol: 2 });
    await redis.set('page', 'lobby');
    expect(await redis.get('page')).toBe('lobby');
    await Promise.all([redis.quit(), next(redis, 'end')]);
    expect(redis.stream.readyState).toBe('closed');
  });
});

describeWith(['initdb', 'postgres'], 'pg', () => {
  it('connects, queries and ends, and hears of a stream that broke before it connected', async () => {
    const { dialer, agent } = await startLink({ services: { db: (await startPostgres()).port } });
    const clientOn = (stream) =>
      new pg.Client({ user: 'app', database: 'postgres', stream: () => stream });
    const client = clientOn(await dialer.dial({ service: 'db' }));
    await client.connect();
    expect((await client.query('select 1 + 1 as sum')).rows).toEqual([{ sum: 2 }]);
    await client.end();

    const broken = await dialer.dial({ service: 'db' });
    agent.destroy();
    await next(broken, 'close');
    await expect(clientOn(broken).connect()).rejects.toMatchObject({ code: 'LINK_CLOSED' });
  });
});
