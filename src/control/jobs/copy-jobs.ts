import { BackdialError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { Journal } from '../store/journal.js';
import { decodeLine } from './entries.js';
import { JobIndex } from './job-index.js';

async function snapshotOf(journal: Journal): Promise<{ lines: string[]; snapshot: string[] }> {
  const index = new JobIndex();
  const { lines } = await journal.read();
  for (const line of lines) for (const entry of decodeLine(line, journal.place)) index.apply(entry);
  return { lines, snapshot: [...index.snapshot()] };
}

/**
 * Checks that the jobs of `source` can be copied, and returns the function that does so. The target
 * may have no jobs, the same jobs, or what an interrupted copy has left.
 */
export async function prepareJobCopy(
  source: Journal,
  target: Journal,
): Promise<() => Promise<void>> {
  const { snapshot: wanted } = await snapshotOf(source);
  const { lines, snapshot } = await snapshotOf(target);
  const message = `the target holds other jobs, in ${target.place}; stop its servers, and use an empty one`;
  const conflict = new BackdialError('CONFLICT', printable(message));
  const copied = [snapshot, lines].find((some) => some.every((line, at) => line === wanted[at]));
  if (!copied) throw conflict;
  return async () => {
    for (const line of wanted.slice(copied.length)) {
      if (!(await target.append(line))) throw conflict;
    }
  };
}
