// One link: bulk, round trips, a long link and a slow one.
import { BULK_FIGURES, bulkFigures } from '../harness/cpu.js';
import {
  BARE,
  GO,
  GO_TLS,
  GO_TUNED,
  OURS,
  OURS_PURE,
  OURS_TLS,
  runOnLink,
} from '../harness/stacks.js';

const MiB = 2 ** 20;

const hasCommands = (stack) => stack === OURS;

export async function bothWays(scope, stack, job, shape) {
  const down = await runOnLink(scope, stack, { ...job, work: 'down' }, shape);
  const up = await runOnLink(scope, stack, { ...job, work: 'up' }, shape);
  return bulkFigures(job.size, { down, up });
}

function bothWaysAgainstGo(work, atLeast, ours = OURS, go = GO_TUNED) {
  return Object.entries({ down: 'agent to server', up: 'server to agent' }).map(([way, words]) => ({
    work: `${work}, ${words}`,
    of: (medians) => medians[ours][way] / medians[go][way],
    atLeast,
    unit: 'x tuned Go',
  }));
}

/** One figure for an echo and, where the stack has commands, the same figure for a call. */
async function echoAndCall(scope, stack, job, figure) {
  const run = async (work) => (await runOnLink(scope, stack, { ...job, work }))[figure];
  const echo = await run('calls');
  return hasCommands(stack) ? { echo, call: await run('requests') } : { echo };
}

export const bulk = {
  name: 'bulk',
  title: 'One stream in bulk, on loopback',
  rounds: 5,
  contenders: [OURS_TLS, GO_TLS, OURS, GO_TUNED, GO, OURS_PURE, BARE],
  once: [GO, OURS_PURE, BARE],
  figures: BULK_FIGURES,
  measure(scope, stack, scale) {
    const mebibytes =
      { [OURS_TLS]: 512, [GO_TLS]: 512, [OURS_PURE]: 256, [GO]: 256 }[stack] ?? 1024;
    return bothWays(scope, stack, { size: mebibytes * MiB * scale, warmup: 1 });
  },
  targets: [
    ...bothWaysAgainstGo('Bulk over wss', 1.25, OURS_TLS, GO_TLS),
    ...bothWaysAgainstGo('Bulk over ws', 1),
  ],
};

export const rate = {
  name: 'rate',
  title: 'Round trips with 64 in flight',
  rounds: 5,
  contenders: [OURS, GO_TUNED, GO, BARE],
  once: [GO, BARE],
  figures: { echo: 'Open, echo 64 bytes, close, a second', call: '`call()`, a second' },
  measure: (scope, stack, scale) =>
    echoAndCall(scope, stack, { parallel: 64, seconds: scale, warmup: 1 }, 'perSecond'),
  targets: [
    {
      work: 'Open, echo, close, 64 in flight',
      of: (medians) => medians[OURS].echo / medians[GO_TUNED].echo,
      atLeast: 6,
      unit: 'x tuned Go',
    },
    {
      work: '`call()`, 64 in flight',
      of: (medians) => medians[OURS].call / medians[GO_TUNED].echo,
      atLeast: 5,
      unit: "x tuned Go's echo",
    },
  ],
};

export const latency = {
  name: 'latency',
  title: 'Round trips one at a time',
  rounds: 5,
  contenders: [OURS, GO_TUNED, GO, BARE],
  once: [BARE],
  figures: { echo: 'Open, echo 64 bytes, close, median µs', call: '`call()`, median µs' },
  measure: (scope, stack, scale) =>
    echoAndCall(scope, stack, { seconds: 0.5 * scale, warmup: 2 }, 'p50us'),
  targets: Object.entries({ echo: 'Open, echo, close', call: '`call()`' }).map(
    ([figure, work]) => ({
      work: `${work}, one at a time`,
      of: (medians) => medians[OURS][figure] / Math.min(medians[GO].echo, medians[GO_TUNED].echo),
      atMost: 0.5,
      unit: "x the faster Go's echo",
    }),
  ),
};

export const longLink = {
  name: 'long-link',
  title: '512 MiB at a round trip of 50 ms',
  rounds: 3,
  contenders: [OURS, GO_TUNED, GO],
  once: [GO],
  figures: BULK_FIGURES,
  // No warm-up: the time that a window takes to grow is what this row is about.
  measure: (scope, stack, scale) =>
    bothWays(scope, stack, { size: (stack === GO ? 4 : 512) * MiB * scale }, { delay: 25 }),
  targets: bothWaysAgainstGo('Bulk at 50 ms', 0.8),
};

export const slowLink = {
  name: 'slow-link',
  title: 'A call beside a download, at 20 Mbit/s and a round trip of 20 ms',
  rounds: 2,
  contenders: [OURS, GO],
  figures: { p50: 'Median, ms', p99: 'p99, ms', bulk: 'The download, MB/s' },
  async measure(scope, stack, scale) {
    const work = hasCommands(stack) ? 'requests' : 'calls';
    const job = { work, beside: true, seconds: 4 * scale, warmup: 0.25 };
    const { p50us, p99us, MBps } = await runOnLink(scope, stack, job, {
      delay: 10,
      rate: 20e6 / 8,
    });
    return { p50: p50us / 1000, p99: p99us / 1000, bulk: MBps };
  },
  targets: [
    {
      work: 'p99 of a call beside bulk, on a slow link',
      of: (medians) => medians[OURS].p99 / medians[GO].p99,
      atMost: 1,
      unit: 'x default Go',
    },
  ],
};
