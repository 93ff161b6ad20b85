// Runs a row: every contender once in each round, so that a change in the machine hits all alike.
import { Scope } from './scope.js';

const DEADLINE = 180_000;

function summarise(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  const median = (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
  return { median, low: sorted[0], high: sorted.at(-1) };
}

export function mapValues(object, map) {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value)]));
}

async function measureOnce(row, contender, round, { scale, nodeFlags, signal }) {
  const scope = new Scope(nodeFlags);
  const stop = () => void scope.close();
  const timer = setTimeout(stop, DEADLINE);
  signal.addEventListener('abort', stop);
  try {
    signal.throwIfAborted();
    return await row.measure(scope, contender, scale, round);
  } catch (cause) {
    throw new Error(`${row.name}, ${contender}: ${cause.message}`, { cause });
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', stop);
    await scope.close();
  }
}

/** Resolves with `{ [contender]: { [figure]: { median, low, high } } }`. */
export async function runRow(row, settings) {
  const contenders = row.contenders.filter((name) => settings.only?.test(name) ?? true);
  const samples = Object.fromEntries(contenders.map((name) => [name, {}]));
  const rounds = settings.rounds ?? row.rounds;
  for (let round = 1; round <= rounds; round++) {
    const due = contenders.filter((name) => round === 1 || !row.once?.includes(name));
    for (const contender of round % 2 === 1 ? due : due.toReversed()) {
      const figures = await measureOnce(row, contender, round, settings);
      settings.progress(`${row.name} ${round}/${rounds}, ${contender}`, figures);
      for (const [name, value] of Object.entries(figures)) {
        (samples[contender][name] ??= []).push(value);
      }
    }
  }
  return mapValues(samples, (figures) => mapValues(figures, summarise));
}
