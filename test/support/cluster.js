// The nodes of a cluster, in this process. Each is advertised through a relay that can misbehave.
import { createServer } from 'backdial';
import { onTestFinished } from 'vitest';
import { openNode } from '../../dist/cluster/node.js';
import { operate, recordingLog } from './control.js';
import { tempFolder } from './folder.js';
import { admitAll, record } from './link.js';
import { startRedis } from './redis.js';
import { startRelay } from './relay.js';

export const ADMIN = 'an-admin-token-for-the-tests-of-the-cluster';

/** A relay to `port`, which may be set later. */
export async function startWire(port = 1) {
  const wire = await startRelay(port, { buffer: 1024 * 1024 });
  onTestFinished(() => wire.close());
  return wire;
}

/** A library server. Other nodes reach it by `wire`, and `events` has its view of presence. */
export async function startLibraryNode(redis, { tls, ...options } = {}) {
  const wire = await startWire();
  const cluster = { redis, advertise: wire.url, tls };
  const server = createServer({ authenticate: admitAll, cluster, ...options });
  onTestFinished(() => server.destroy());
  const events = [];
  server.directory.watch(({ type, agent }) => events.push(`${type} ${agent.id}`));
  const errors = record(server, 'error');
  const { url, port } = await server.listen(0);
  wire.set({ port });
  const online = async () => (await server.agents()).map(({ id }) => id);
  return { server, url, port, wire, node: wire.url, events, errors, online };
}

/** A whole server, with the ways to operate it. */
export async function startFullNode(redis, { publish = [], ...options } = {}) {
  const wire = await startWire();
  const log = recordingLog();
  const control = await openNode(
    { data: tempFolder(), log, adminToken: ADMIN, ...options },
    { redis, advertise: wire.url },
  );
  onTestFinished(() => control.close({ timeout: 0 }));
  for (const publication of publish) await control.publish(publication);
  const { url, port } = await control.listen(0);
  wire.set({ port });
  return { ...operate(url, ADMIN), control, wire, node: wire.url, logged: log.lines };
}

/** Resolves with a Redis, and then `count` nodes that `start` has made on it. */
export async function startCluster(start, count, options) {
  const redis = await startRedis(options);
  return [redis, ...(await Promise.all(Array.from({ length: count }, () => start(redis.url))))];
}
