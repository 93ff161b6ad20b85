// npm run soak -- [--duration 10m] [--agents 500] [--seed N] [--redis] [--only faults|greed]
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { count, positiveDuration } from '../../dist/cli/options/quantities.js';
import { greed } from './greed/scenario.js';
import { WAYS } from './greed/ways.js';
import { openJournal } from './journal.js';
import { soak, untilStuck } from './soak.js';
import { listFindings, summary } from './summary.js';
import { HUNG } from './terms.js';
import { World } from './world.js';

const FEWEST_AGENTS = 16;

const read = (kind) => (written) => {
  try {
    return kind(written, { name: 'here' });
  } catch (error) {
    throw new InvalidArgumentError(error.message.replace(/^here: /, ''));
  }
};

const command = new Command('npm run soak --')
  .option('--duration <time>', 'how long the faults go on', read(positiveDuration), 600_000)
  .option('--agents <count>', 'how many agents there are', read(count), 500)
  .option('--seed <number>', 'decides the faults and the work', read(count), randomInt(1, 2 ** 31))
  .option('--redis', 'make the two servers one cluster, on a redis-server of its own', false)
  .addOption(new Option('--only <part>', 'run one part').choices(['faults', 'greed']));
const options = command.parse().opts();
const { duration, agents, seed, redis, only } = options;
if (agents < FEWEST_AGENTS) command.error(`error: --agents must be at least ${FEWEST_AGENTS}`);
if (duration > 7 * 86_400_000) command.error('error: --duration must be at most a week');
console.log(`${agents} agents for ${duration / 1000} s${redis ? ' on Redis' : ''}, seed ${seed}\n`);

const folder = mkdtempSync(join(tmpdir(), 'backdial-soak-'));
const journal = openJournal(folder);
const world = new World(folder, journal.report);
process.once('exit', () => {
  world.kill();
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});

const interrupted = new Promise((_, reject) => {
  for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => reject(new Error(name)));
  process.on('unhandledRejection', reject);
  setTimeout(() => reject(new Error('the run overran its time')), 1.2 * duration + 12 * HUNG);
});
try {
  if (only !== 'greed') {
    const run = world.start(options).then(() => soak(world, journal, options));
    console.log(`${summary(await Promise.race([run, interrupted, untilStuck(journal)]))}\n`);
  }
} catch (error) {
  journal.reconcile();
  journal.report('stopped early', error.stack);
}
const findings = journal.findings();
await world.stop();
if (only !== 'faults' && findings.length === 0) {
  try {
    const run = greed(join(folder, 'greed'), WAYS, { seed, duration: duration / 5 });
    const { mixes, live, peak } = await Promise.race([run, interrupted]);
    const most = `at most ${live >> 20} MiB more alive, and ${peak >> 20} MiB resident`;
    console.log(`A greedy token tried ${mixes} mixes. The server had ${most}.\n`);
  } catch (error) {
    journal.report('a greedy token did harm', error.message);
    findings.push(...journal.findings());
  }
}
console.log(findings.length > 0 ? `${listFindings(findings)}\nFAILED, seed ${seed}` : 'passed');
process.exit(findings.length > 0 ? 1 : 0);
