// Servers and agents are killed throughout jobs on 200 devices. JOBS_SEED chooses other kills.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished, vi } from 'vitest';
import { seededRandom } from '../soak/random.js';
import { startCliServer } from '../support/cli.js';
import { ADMIN } from '../support/cluster.js';
import { operate } from '../support/control.js';
import { freePort } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { withJobs } from '../support/jobs.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';

const { JOBS_SEED = '1' } = process.env;
const [DEVICES, GROUPS, JOBS] = [200, 4, 5];
const PROGRAM = fileURLToPath(new URL('devices.js', import.meta.url));

/** Starts a process, and resolves with a function that kills it and starts another. */
async function killable(start) {
  let child = await start();
  return async () => {
    await Promise.all([once(child, 'close'), child.kill('SIGKILL')]);
    child = await start();
  };
}

async function startServer(redis) {
  const [cwd, url] = [tempFolder(), `ws://127.0.0.1:${await freePort()}`];
  const flags = redis ? ['--redis', redis.url, '--advertise', url] : ['--listen', url.slice(5)];
  const env = { BACKDIAL_ADMIN_TOKEN: ADMIN };
  const kill = await killable(async () => (await startCliServer(flags, { cwd, env })).child);
  return { ...withJobs(operate(url, ADMIN)), kill };
}

async function startDevices(servers, group, record) {
  const ids = Array.from({ length: DEVICES / GROUPS }, (_, at) => `device-${group}-${at}`);
  const tokens = await Promise.all(ids.map(async (id) => [id, await servers[0].register(id)]));
  const job = { urls: servers.map(({ url }) => url), tokens: Object.fromEntries(tokens), record };
  return killable(() => {
    const child = spawn(process.execPath, [PROGRAM, JSON.stringify(job)], {
      stdio: ['pipe', 'ignore', 'inherit'],
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    return child;
  });
}

async function survivesKills(servers) {
  const random = seededRandom(JOBS_SEED);
  const record = join(tempFolder(), 'runs');
  writeFileSync(record, '');
  const runs = () => readFileSync(record, 'utf8').split('\n').slice(0, -1);
  const groups = await Promise.all(
    Array.from({ length: GROUPS }, (_, at) => startDevices(servers, at, record)),
  );
  const patiently = (work) => vi.waitFor(work, { timeout: 60_000, interval: 5 });

  const ids = [];
  for (let number = 0; number < JOBS; number++) {
    // Some jobs are asked for while their server is being killed. The key makes it safe to repeat.
    const server = random.pick(servers);
    const request = [
      { command: 'work', input: number, concurrency: 20 },
      { headers: { 'idempotency-key': `job-${number}` } },
    ];
    const [id] = await Promise.all([
      patiently(() => server.queue(...request)),
      random.chance(0.4) && server.kill(),
    ]);
    ids.push(id);
    for (const kill of [random.pick(servers).kill, random.pick(groups)]) {
      const due = runs().length + random.between(10, 40);
      const isOver = async () => (await server.job(id)).finishedAt !== undefined;
      await patiently(async () => expect(runs().length > due || (await isOver())).toBe(true));
      await kill();
    }
  }

  const [server] = servers;
  expect((await server.api('GET', '/v1/jobs')).body.jobs.map(({ id }) => id)).toEqual(
    ids.toReversed(),
  );
  let unknown = 0;
  for (const [number, id] of ids.entries()) {
    const { counts } = await server.finished(id);
    expect(counts.succeeded + counts.unknown, JSON.stringify(counts)).toBe(DEVICES);
    const ran = new Set(runs());
    const succeeded = (await server.outcomes(id)).filter(({ state }) => state === 'succeeded');
    expect(succeeded).toHaveLength(counts.succeeded);
    expect(
      succeeded.filter(
        ({ id: device, result }) => result !== number || !ran.has(`${device} ${number}`),
      ),
    ).toEqual([]);
    unknown += counts.unknown;
  }
  // The kills did hit runs, and did not hit most of them.
  expect(unknown).toBeGreaterThan(0);
  expect(unknown).toBeLessThan((DEVICES * JOBS) / 2);
  const latest = new Map();
  for (const [device, number] of runs().map((line) => line.split(' '))) {
    expect(Number(number), `${device} ran a job twice, or out of order`).toBeGreaterThan(
      latest.get(device) ?? -1,
    );
    latest.set(device, Number(number));
  }
}

it(
  'no job runs twice or is lost on one server',
  async () => survivesKills([await startServer()]),
  180_000,
);

describeWith(['redis-server'], 'in a cluster of two nodes', () => {
  it('no job runs twice or is lost', async () => {
    const redis = await startRedis();
    await survivesKills(await Promise.all([startServer(redis), startServer(redis)]));
  }, 180_000);
});
