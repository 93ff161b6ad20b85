import { setTimeout as sleep } from 'node:timers/promises';
import { strikeWhile } from './faults.js';
import { seededRandom } from './random.js';
import { baselines, recovery, stragglers } from './resources.js';
import { HUNG } from './terms.js';
import { until } from './until.js';

/** A run in which no fault broke these partway has not shown that a break is told from an end. */
const MUST_BREAK = ['subscription', 'download', 'upload'];

const zeros = (counts) => Object.keys(counts).filter((name) => counts[name] === 0);

function missing(tally, earlier) {
  const grew = (name, count) => tally[name][count] > (earlier?.[name][count] ?? 0);
  const undone = Object.keys(tally).filter((name) => !grew(name, 'whole'));
  if (!earlier) return undone;
  const unbroken = MUST_BREAK.filter((name) => !grew(name, 'midway'));
  return [...undone, ...unbroken.map((name) => `${name} cut midway`)];
}

/** Warms up, measures, works under faults for `duration`, and measures again. */
export async function soak(world, journal, { duration, agents, seed }) {
  const { operator, survivors } = world;
  const { report } = journal;
  const count = Math.max(48, Math.ceil(agents / 4));
  const tally = () => operator.ask('tally');
  const reachable = () => until('every agent to answer', () => operator.ask('reachable'), 200);

  await reachable();
  await operator.ask('work', { seed: `${seed}/warm`, count });
  await until('each kind of work to succeed', async () => missing(await tally()).length === 0);
  await operator.ask('rest');
  const warm = await tally();
  const before = await baselines(survivors, reachable);

  await operator.ask('work', { seed, count });
  const end = performance.now() + duration;
  const unseen = async () => [...missing(await tally(), warm), ...zeros(journal.resumptions())];
  // A short run goes on until it has seen all that it must.
  const goesOn = async () => performance.now() < end + ((await unseen()).length > 0 ? HUNG : 0);
  const faults = await strikeWhile(goesOn, world, seededRandom(seed));
  await operator.ask('rest');
  await reachable();

  const resources = await Promise.all(
    survivors.map(async (member, at) => {
      const after = await recovery(member, before[at], report);
      return { name: member.name, before: before[at], after };
    }),
  );
  await stragglers(world.straggler, report);
  for (const name of [...(await unseen()), ...zeros(faults)]) report('never happened', name);
  const resumptions = journal.resumptions();
  return { tally: await tally(), faults, resumptions, resources, runs: journal.reconcile() };
}

/** Rejects once something has hung or crashed, since the run would then wait for it for ever. */
export async function untilStuck(journal) {
  while (!journal.findings().some(({ kind }) => kind === 'hung' || kind === 'crashed')) {
    await sleep(1000);
  }
  throw new Error('the run cannot go on');
}
