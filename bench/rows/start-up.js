// What the `backdial` command costs before it does any work.
import { setTimeout as sleep } from 'node:timers/promises';
import { seedDevices, startAgent, startServer } from '../harness/command.js';
import { startBareNode } from '../harness/system.js';
import { LINEAR } from './scale.js';

const AGENT = '`backdial agent`';
const NODE = 'bare Node';
const FIGURES = { ms: 'Until ready, ms', memory: 'Resident MB' };

/** Times `start`, which resolves with a program that is ready, and then weighs it at rest. */
async function timeAndWeigh(start) {
  const began = performance.now();
  const program = await start();
  const ms = performance.now() - began;
  await sleep(300);
  return { ms, memory: program.memory / 1e6 };
}

async function ready(program, pattern) {
  await program.expect(pattern);
  return program;
}

export const idleAgent = {
  name: 'idle-agent',
  title: 'An idle agent',
  rounds: 5,
  contenders: [AGENT, NODE],
  figures: FIGURES,
  async measure(scope, program) {
    if (program === NODE) return timeAndWeigh(() => startBareNode(scope));
    const { data, tokens } = await seedDevices(scope, 1);
    const url = await startServer(scope, data).url();
    const flags = ['--command', 'uptime=uptime', '--expose', 'ssh=22'];
    return timeAndWeigh(() => startAgent(scope, url, tokens[0], flags));
  },
  targets: [
    {
      work: 'An idle agent, memory over bare Node',
      of: (medians) => medians[AGENT].memory - medians[NODE].memory,
      atMost: 25,
      unit: ' MB',
    },
    {
      work: 'An agent, from start to connected, over bare Node',
      of: (medians) => medians[AGENT].ms - medians[NODE].ms,
      atMost: 80,
      unit: ' ms',
    },
  ],
};

const [NONE, SOME, MANY] = ['no tokens', '10,000 tokens', '100,000 tokens'];
const COUNTS = { [NONE]: 0, [SOME]: 10_000, [MANY]: 100_000 };

export const tokens = {
  name: 'tokens',
  title: 'The start of a server, with a device for each token',
  rounds: 1,
  contenders: Object.keys(COUNTS),
  figures: FIGURES,
  async measure(scope, store, scale) {
    const { data } = await seedDevices(scope, COUNTS[store] * scale);
    return timeAndWeigh(() => ready(startServer(scope, data), /"listening"/));
  },
  targets: Object.entries({ ms: 'time', memory: 'memory' }).map(([figure, cost]) => ({
    work: `Starting with 100,000 tokens, ${cost} for each`,
    of(medians) {
      const added = (store) => medians[store][figure] - medians[NONE][figure];
      return added(MANY) / added(SOME) / 10;
    },
    atMost: LINEAR,
    unit: 'x that at 10,000',
  })),
};
