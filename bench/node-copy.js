// What a node's copy of the fleet takes: the heap of a node that holds no link, for each device
// that has a token and is online elsewhere. Run it with: node --expose-gc bench/node-copy.js
import { hash } from 'node:crypto';
import { DirectoryWriter } from '../dist/cluster/directory/directory-writer.js';
import { openNode } from '../dist/cluster/node.js';
import { parseRedisAddress } from '../dist/cluster/redis/address.js';
import { Connection } from '../dist/cluster/redis/connection.js';
import { HEARTBEAT } from '../dist/cluster/redis/feed.js';
import { RedisStore } from '../dist/cluster/store/redis-store.js';
import { encodeStored } from '../dist/control/store/records.js';
import { Scope } from './harness/scope.js';
import { freePort, startRedis } from './harness/system.js';

const DEVICES = 50_000;
const log = { debug() {}, info() {}, warn: console.error, error: console.error };

/** Writes what a node that held every link would have, with 200 devices to a step. */
async function fill(address, ledger) {
  const store = await RedisStore.open({ address }, log);
  const put = (kind, record) =>
    store.swap(kind, record.id, undefined, encodeStored({ version: 1, ...record }));
  const time = new Date().toISOString();
  const seen = { remoteAddress: '203.0.113.100', version: '0.1.0' };
  for (let step = 0; step < DEVICES / 200; step++) {
    const ids = Array.from({ length: 200 }, (_, n) => `device-${step}-${n}`);
    const writes = ids.flatMap((id) => {
      const digest = hash('sha256', id);
      const token = { id: digest.slice(0, 16), kind: 'agent', hash: digest, createdAt: time };
      const link = { id, tags: ['lobby'], ...seen, connectedAt: time, node: 'ws://10.0.0.5:9090' };
      return [
        put('tokens', { ...token, agent: id }),
        put('devices', { id, tags: link.tags }),
        ledger.admit(link),
      ];
    });
    const devices = ids.map((id) => ({ id, lastSeen: time, ...seen }));
    await Promise.all([...writes, put('sightings', { id: String(step), devices })]);
  }
  await store.close();
}

async function heapOfNode(scope, redis) {
  const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
  const listen = { host: '127.0.0.1', port: await freePort() };
  const before = heap();
  const node = await openNode(
    { data: scope.folder(), log },
    { redis, advertise: `ws://127.0.0.1:${listen.port}` },
  );
  await node.listen(listen.port);
  const grown = heap() - before;
  await node.close();
  return grown;
}

const scope = new Scope();
try {
  const redis = await startRedis(scope);
  const address = parseRedisAddress(redis);
  const empty = await heapOfNode(scope, redis);
  const connection = await Connection.open({ address });
  const ledger = new DirectoryWriter(connection, 'f'.repeat(32));
  const heartbeat = setInterval(() => ledger.renew(), HEARTBEAT);
  await fill(address, ledger);
  const full = await heapOfNode(scope, redis);
  clearInterval(heartbeat);
  await ledger.renew();
  connection.close();
  console.log(`${Math.round((full - empty) / DEVICES)} bytes of heap for each device`);
} finally {
  await scope.close();
}
