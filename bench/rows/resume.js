// What resumption costs, and how long it takes.
import { setTimeout as sleep } from 'node:timers/promises';
import { BULK_FIGURES } from '../harness/cpu.js';
import { OURS_TLS, OURS_TLS_NO_RESUME, issueCertificate, runOnLink } from '../harness/stacks.js';
import { bothWays } from './link.js';

const [ON, OFF] = ['resumption on', 'resumption off'];
const IDLE_LINKS = 2000;

/** The kB of heap and buffers that a server keeps for each idle link. */
async function weighIdleLink(scope, resume, count) {
  const server = scope.peer('holder', {});
  const url = await server.url();
  const addAndWeigh = async (crowd) => {
    await scope.peer('crowd', { url, atOnce: 50, resume, ...crowd }).figures();
    await sleep(1000);
    server.tell('weigh');
    return (await server.figures()).bytes;
  };
  // The first links pay for loading and compiling code, which is no cost of each link.
  const before = await addAndWeigh({ first: count, count: count / 4 });
  const after = await addAndWeigh({ count });
  await scope.close();
  return (after - before) / count / 1e3;
}

export const resume = {
  name: 'resume',
  title: 'Resumption on and off',
  rounds: 7,
  contenders: [ON, OFF],
  figures: {
    ...BULK_FIGURES,
    calls: '`call()`, a second',
    idle: 'Live kB for each idle link',
    reset: 'Pause after a reset, ms',
    drop: 'After a silent drop, ms',
  },
  async measure(scope, setting, scale, round) {
    const on = setting === ON;
    const stack = on ? OURS_TLS : OURS_TLS_NO_RESUME;
    const calls = { work: 'requests', parallel: 64, seconds: scale, warmup: 1 };
    const speeds = {
      ...(await bothWays(scope, stack, { size: 2 ** 29 * scale, warmup: 1 })),
      calls: (await runOnLink(scope, stack, calls)).perSecond,
    };
    if (round > 1) return speeds;
    const idle = await weighIdleLink(scope, on, IDLE_LINKS * scale);
    const pauses =
      on && (await scope.peer('pause', { ...issueCertificate(scope), resume: true }).figures());
    return { ...speeds, idle, ...pauses };
  },
  targets: [
    ...Object.entries({
      down: 'bulk over wss, agent to server',
      up: 'bulk over wss, server to agent',
      calls: '`call()`, 64 in flight',
    }).map(([figure, work]) => ({
      work: `With resumption, ${work}`,
      of: (medians) => medians[ON][figure] / medians[OFF][figure],
      atLeast: 0.9,
      unit: 'x that without',
    })),
    {
      work: 'With resumption, more server memory for each idle link',
      of: (medians) => medians[ON].idle - medians[OFF].idle,
      atMost: 1,
      unit: ' kB',
    },
    {
      work: 'The pause after a reset',
      of: (medians) => medians[ON].reset,
      atMost: 100,
      unit: ' ms',
    },
    {
      work: 'The pause after a silent drop',
      of: (medians) => medians[ON].drop,
      atMost: 5000,
      unit: ' ms',
    },
  ],
};
