// Whether the processes that lived through the faults hold no more than they did before them.
import { execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from './until.js';

const MiB = 1024 * 1024;
/** Paths that run for the first time leave bytecode and caches behind. Counts get no slack. */
const SLACK = { heap: 3 * MiB, buffers: MiB };
/** The pool of buffers is emptied this long after its last use. Until then, it could hide a leak. */
const POOL_KEEP_TIME = 2000;

function excess(before, after) {
  return Object.keys(before)
    .filter((name) => after[name] > before[name] + (SLACK[name] ?? 0))
    .map((name) => `${name} went from ${before[name]} to ${after[name]}`);
}

/** What each process holds with nothing to do, once `linked()` has found all the links up. */
export async function baselines(members, linked) {
  const atRest = async () => {
    await linked();
    const samples = await Promise.all(members.map((member) => member.ask('measure')));
    return samples.every(({ streams }) => streams === 0) && samples;
  };
  const take = () => until('every stream to close', atRest, 300);
  const rounds = [await take()];
  await sleep(POOL_KEEP_TIME);
  rounds.push(await take(), await take());
  // A ping in flight has a timer, and on a busy machine a link may be down for a moment.
  const better = (a, b) => b.links - a.links || a.timers - b.timers;
  return members.map((_, at) => {
    const samples = rounds.map((round) => round[at]).sort(better);
    const least = (name) => Math.min(...samples.map((sample) => sample[name]));
    return { ...samples[0], heap: least('heap'), buffers: least('buffers') };
  });
}

/** Waits for a process to be back at `before`, and reports what it keeps. Gives the last sample. */
export async function recovery(member, before, report) {
  let after;
  const back = async () => excess(before, (after = await member.ask('measure'))).length === 0;
  await until('recovery', back, 500).catch(async () => {
    const kept = excess(before, after).join(', ');
    report('leaked', `${member.name}: ${kept}; see ${await member.ask('snapshot')}`);
  });
  return after;
}

/** Programs that a command started in turn are not the agent's children, so ps looks for them. */
export async function stragglers(command, report) {
  const list = () => execFileSync('ps', ['-eo', 'args'], { encoding: 'utf8' }).split('\n');
  await until('programs to end', () => !list().includes(command), 500).catch(() => {
    report('leaked', `"${command}" outlived its command`);
  });
}
