// A job on many devices that are online, and jobs that wait for devices that are not.
import { setTimeout as sleep } from 'node:timers/promises';
import { ADMIN_TOKEN, seedDevices, startServer } from '../harness/command.js';
import { INPUT } from '../peers/backdial.js';
import { CROWDS, LINEAR, timeFanOut } from './scale.js';

const [FEW, MANY] = Object.keys(CROWDS);
const WAITING_JOBS = 20;
const IDLE_SECONDS = 3;

async function ask(url, path, json) {
  const response = await fetch(url.replace('ws', 'http') + path, {
    method: json ? 'POST' : 'GET',
    headers: { authorization: `Bearer ${ADMIN_TOKEN}` },
    body: JSON.stringify(json),
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const queue = (url) => ask(url, '/v1/jobs', { command: 'setPage', input: INPUT, tags: ['lobby'] });

async function timeJob(url, count) {
  const start = performance.now();
  const { counts } = await ask(url, `/v1/jobs/${(await queue(url)).id}?wait=120000`);
  if (counts.succeeded !== count) throw new Error(`the job ended with ${JSON.stringify(counts)}`);
  return performance.now() - start;
}

async function idleCpu(server, seconds) {
  await sleep(seconds * 1000);
  const before = server.cpuSeconds;
  await sleep(seconds * 1000);
  return ((server.cpuSeconds - before) / seconds) * 1000;
}

export const jobs = {
  name: 'jobs',
  title: 'A job beside a fan-out over HTTP',
  rounds: 1,
  contenders: [FEW, MANY],
  figures: {
    fanOut: 'The fan-out, ms',
    job: 'The job, ms',
    idle: 'CPU ms a second, with no job',
    waiting: 'With 20 jobs that wait',
  },
  async measure(scope, crowd, scale) {
    const count = CROWDS[crowd] * scale;
    const { data, tokenFile } = await seedDevices(scope, count);
    const server = startServer(scope, data);
    const url = await server.url();
    const figures = { idle: await idleCpu(server, IDLE_SECONDS * scale) };
    const agents = scope.peer('crowd', { url, count, atOnce: 50, tokenFile });
    await agents.figures();
    for (let turn = 0; turn < 3; turn++) {
      figures.fanOut = await timeFanOut(url, count);
      figures.job = await timeJob(url, count);
    }
    await agents.stop();
    for (let made = 0; made < WAITING_JOBS; made++) await queue(url);
    return { ...figures, waiting: await idleCpu(server, IDLE_SECONDS * scale) };
  },
  targets: [
    {
      work: 'A job on 10,000 devices',
      of: (medians) => medians[MANY].job / medians[MANY].fanOut,
      atMost: 5,
      unit: 'x the fan-out',
    },
    {
      work: 'A job on 10,000 devices, time for each',
      of: (medians) => medians[MANY].job / medians[FEW].job / 10,
      atMost: LINEAR,
      unit: 'x that at 1,000',
    },
    {
      work: 'What waiting jobs add to an idle server',
      of: (medians) => Math.max(0, medians[MANY].waiting - medians[MANY].idle),
      // Linux counts CPU time in ticks of 10 ms, so this is one tick in the time that is measured.
      atMost: 4,
      unit: ' CPU ms a second',
    },
  ],
};
