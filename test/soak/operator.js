// The process that gives the work, through `connect()` and the HTTP API.
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, isDeepStrictEqual } from 'node:util';
import { BackdialError, connect } from 'backdial';
import { NEVER_RAN, RESUMPTIONS, openJournal } from './journal.js';
import { LARGEST, receiver } from './payload.js';
import { requests } from './probe.js';
import { seededRandom } from './random.js';
import { HUNG, LINK } from './terms.js';
import { WORK } from './work.js';

/** What a fault may do to work. Any other error is a finding. */
const FAULT_CODES = ['AGENT_OFFLINE', 'LINK_CLOSED', 'TIMEOUT', 'UNAVAILABLE'];
const TCP_CODES = ['ECONNRESET', 'EPIPE', 'STREAM_RESET'];
const DECK = Object.entries(WORK).flatMap(([name, { share }]) => Array(share).fill(name));

const journal = openJournal();
const { report } = journal;
const tally = Object.fromEntries(
  Object.keys(WORK).map((name) => [name, { whole: 0, failed: 0, midway: 0, bytes: 0 }]),
);
let fleet;
let serial = 0;
let workers = [];
let working = false;

function judge(name, key, error) {
  const coded = error instanceof BackdialError && FAULT_CODES.includes(error.code);
  if (coded || (WORK[name].plain && TCP_CODES.includes(error.code))) return;
  report('unexpected error', `${name} ${key}: ${inspect(error)}`);
}

/** Between lasting links, work may be refused during a gap. Once it has begun, it must not fail. */
function judgeLasting(name, key, error, moved) {
  if (NEVER_RAN.includes(error.code) && moved === 0) return;
  report('failed within its grace', `${name} ${key} after ${moved} bytes: ${inspect(error)}`);
}

function makeJob(name, random) {
  const devices = fleet[WORK[name].on ?? 'devices'];
  // Chance alone would pair lasting links too seldom for a short run.
  const prefersLasting = random.chance(0.25);
  const pick = (all) => {
    const preferred = all.filter(({ lasting }) => prefersLasting && lasting);
    return random.pick(preferred.length > 0 ? preferred : all);
  };
  const device = pick(devices);
  const at = devices.indexOf(device);
  const reaches = ({ home }, other) => fleet.clustered || home === other.home;
  const server = pick(fleet.ways.filter((way) => reaches(way, device)));
  const order = {
    serial: ++serial,
    key: `${serial}@${device.id}`,
    size: random.size(name === 'call' ? 4096 : LARGEST),
    pieces: random.between(2, 12),
    pause: random.chance(0.5) ? 0 : random.size(200),
  };
  // Plain TCP is not resumed, and a fan-out reaches other devices too.
  const lasting = device.lasting && server.lasting && !WORK[name].plain && name !== 'fan-out';
  const tell = (kind, what) => report(kind, `${name}: ${what}`);
  return {
    ...{ device, server, order, random, id: device.id, client: server.client, report: tell },
    lasting,
    dialer: server.client.dialer(device.id),
    neighbours: devices
      .slice(at, at + 20)
      .filter((other) => reaches(server, other))
      .map(({ id }) => id),
    options: { wait: random.pick([0, 0, 2000]), timeout: lasting ? HUNG : 5000 },
    check: receiver(order, tell),
    sent: 0,
    same: (got, due) => isDeepStrictEqual(got, due) || tell('corrupted', order.key),
    ended(key, error) {
      journal.ended(key, error ? (error.code ?? error.name) : 'ok');
      if (error) judge(name, key, error);
    },
  };
}

async function perform(name, random) {
  const job = makeJob(name, random);
  const { key } = job.order;
  const { resumptions } = job.server;
  const watchdog = setTimeout(() => report('hung', `${name} ${key}`), HUNG);
  const error = await WORK[name].run(job).then(
    () => undefined,
    (thrown) => thrown,
  );
  clearTimeout(watchdog);
  if (WORK[name].command) job.ended(key, error);
  else if (error) judge(name, key, error);
  const moved = job.check.received + job.sent;
  if (job.lasting && error) judgeLasting(name, key, error, moved);
  const outlived = job.lasting && !error && job.server.resumptions > resumptions;
  if (outlived && moved > 0) journal.resumed(RESUMPTIONS.work);
  tally[name][error ? 'failed' : 'whole']++;
  tally[name].midway += Number(Boolean(error) && moved > 0);
  tally[name].bytes += moved;
}

async function work(random) {
  while (working) {
    await perform(random.pick(DECK), random);
    await sleep(random.between(0, 40));
  }
}

Object.assign(requests, {
  async start(given) {
    fleet = given;
    for (const way of fleet.ways) {
      const { url, token, resume, lasting } = way;
      way.client = await connect(url, { ...LINK, token, resume, patient: true });
      way.resumptions = 0;
      way.client.on('resume', () => {
        way.resumptions++;
        journal.resumed(RESUMPTIONS.operator);
      });
      if (lasting) way.client.on('disconnect', (why) => report('not resumed', why.message));
      way.client.on('error', (error) => report('handler failed', inspect(error)));
    }
  },
  work({ seed, count }) {
    working = true;
    workers = Array.from({ length: count }, (_, n) => work(seededRandom(`${seed}/${n}`)));
  },
  async rest() {
    working = false;
    await Promise.all(workers.splice(0));
  },
  tally: () => tally,
  /** Whether every device is listed, and answers, by every way that leads to it. */
  async reachable() {
    const reach = async ({ client, home }) => {
      const due = [...fleet.devices, ...fleet.programs].filter(
        (device) => fleet.clustered || device.home === home,
      );
      await Promise.all(due.map(({ id }) => client.dialer(id).ping({ timeout: 5000 })));
      return (await client.agents()).length === due.length;
    };
    return (await Promise.all(fleet.ways.map((way) => reach(way).catch(() => false)))).every(
      Boolean,
    );
  },
});
process.send({});
