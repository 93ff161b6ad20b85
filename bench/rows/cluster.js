// Two nodes on Redis.
import { setTimeout as sleep } from 'node:timers/promises';
import { seedDevices, startServer } from '../harness/command.js';
import { BULK_FIGURES, bulkFigures, cpuDuringWork } from '../harness/cpu.js';
import { freePort, redisInfo, startRedis } from '../harness/system.js';
import { CROWDS, LINEAR } from './scale.js';

const LOCAL = "the agent on the caller's node";
const RELAYED = 'the agent on the other node';

export const relay = {
  name: 'relay',
  title: 'Through another node of a cluster',
  rounds: 3,
  contenders: [LOCAL, RELAYED],
  figures: {
    calls: '`call()`, 64 in flight, a second',
    latency: 'One at a time, median µs',
    ...BULK_FIGURES,
  },
  async measure(scope, way, scale) {
    const redis = await startRedis(scope);
    const [size, warmup] = [2 ** 29 * scale, 1];
    const jobs = {
      calls: { work: 'requests', parallel: 64, seconds: scale, warmup },
      latency: { work: 'requests', seconds: 0.5 * scale, warmup },
      down: { work: 'down', size, warmup },
      up: { work: 'up', size, warmup },
    };
    const caller = scope.peer('cluster-node', { redis, port: await freePort(), jobs });
    const near = await caller.url();
    const other = scope.peer('cluster-node', { redis, port: await freePort() });
    const far = await other.url();
    const url = way === LOCAL ? near : far;
    const agent = scope.peer('link', { stack: 'backdial', role: 'agent', url });
    await agent.expect(/^connected$/);
    caller.tell('begin');
    const cpu = {};
    for (const name of Object.keys(jobs)) {
      cpu[name] = await cpuDuringWork(caller, [caller, other, agent]);
    }
    const { calls, latency, down, up } = await caller.figures();
    return {
      calls: calls.perSecond,
      latency: latency.p50us,
      ...bulkFigures(size, {
        down: { ...down, cpuSeconds: cpu.down },
        up: { ...up, cpuSeconds: cpu.up },
      }),
    };
  },
  targets: Object.entries({
    calls: 'A relayed `call()`, 64 in flight',
    down: 'Relayed bulk, agent to server',
    up: 'Relayed bulk, server to agent',
  }).map(([figure, work]) => ({
    work,
    of: (medians) => medians[RELAYED][figure] / medians[LOCAL][figure],
    atLeast: 0.5,
    unit: 'x local',
  })),
};

/** Longer than the 2 s after which a node writes down who has connected. */
const SETTLE = 4000;
const IDLE_SECONDS = 5;

async function startNode(scope, redis) {
  const address = `127.0.0.1:${await freePort()}`;
  const flags = ['--listen', address, '--redis', redis, '--advertise', `ws://${address}`];
  const node = startServer(scope, scope.folder(), flags);
  await node.expect(/"listening"/);
  return { node, url: `ws://${address}` };
}

export const redisLoad = {
  name: 'redis',
  title: 'Redis under two nodes of `backdial server`',
  rounds: 1,
  contenders: Object.keys(CROWDS),
  figures: {
    idle: 'Commands a second, all idle',
    joining: 'Commands for each agent that connects',
    stored: 'Bytes in Redis for each agent',
    holder: 'Resident MB of the node with all the links',
    other: 'Of the node with none',
  },
  async measure(scope, crowd, scale) {
    const count = CROWDS[crowd] * scale;
    const redis = await startRedis(scope);
    const empty = redisInfo(redis);
    const { data, tokenFile } = await seedDevices(scope, count);
    await scope.cli(['store', 'import', '--data', data, '--redis', redis]).expect(/whole store/);
    const [holder, other] = [await startNode(scope, redis), await startNode(scope, redis)];
    const before = redisInfo(redis);
    await scope.peer('crowd', { url: holder.url, count, atOnce: 50, tokenFile }).figures();
    await sleep(SETTLE);
    const joined = redisInfo(redis);
    await sleep(IDLE_SECONDS * 1000 * scale);
    const after = redisInfo(redis);
    return {
      idle: ((after.commands - joined.commands) * 1000) / (after.time - joined.time),
      joining: (joined.commands - before.commands) / count,
      stored: (after.memory - empty.memory) / count,
      holder: holder.node.memory / 1e6,
      other: other.node.memory / 1e6,
    };
  },
  targets: [
    {
      work: 'Redis commands a second, with 10,000 idle agents',
      of: (medians) => medians['10,000 agents'].idle / medians['1,000 agents'].idle,
      atMost: LINEAR,
      unit: 'x those with 1,000',
    },
  ],
};
