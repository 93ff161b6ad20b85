// Applies the limits on the number of jobs and on their size.
import { BackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import type { TokenInfo } from '../schemas.js';
import type { JobIndex } from './job-index.js';
import type { Batch } from './job.js';

/** The part of `limits.jobStoreBytes` that the outcomes of one job may take. */
export const OUTCOME_SHARE = 1 / 4;

function full(what: string, limit: keyof Limits): BackdialError {
  const message = `${what} (limits.${limit}); cancel some jobs, or wait for them to finish`;
  return new BackdialError('LIMIT_EXCEEDED', message);
}

/** Throws if an operator's token would have more than half of the room. The rest is for others. */
export function checkShare(index: JobIndex, limits: Limits, token: TokenInfo, added: number): void {
  if (token.kind === 'admin') return;
  let [count, bytes] = [1, added];
  for (const job of index.jobs.values()) {
    if (job.finished || !job.tokens.has(token.id)) continue;
    count++;
    bytes += job.bytes;
  }
  if (count > Math.ceil(limits.jobs / 2)) {
    throw full(`this token has ${count - 1} active jobs, which is its half of all`, 'jobs');
  }
  if (bytes > limits.jobStoreBytes / 2) {
    throw full("this token's jobs would take more than half of the store", 'jobStoreBytes');
  }
}

/**
 * Makes room for a new job and its outcomes by dropping finished jobs early, starting with those of
 * the same token. It throws if the job would not fit even so.
 */
export function makeRoom(
  batch: Batch,
  index: JobIndex,
  limits: Limits,
  token: TokenInfo,
  added: number,
): void {
  checkShare(index, limits, token, added);
  let [count, bytes] = [index.jobs.size + 1, index.bytes + added];
  const crowded = (): boolean =>
    count > limits.jobs || bytes > limits.jobStoreBytes * (1 - OUTCOME_SHARE);
  for (const own of [true, false]) {
    for (const job of index.finished) {
      if (!crowded()) return;
      if ((job.definition.token === token.id) !== own) continue;
      batch.drop(job);
      count--;
      bytes -= job.bytes;
    }
  }
  if (count > limits.jobs) throw full(`${count - 1} jobs are active already`, 'jobs');
  if (bytes > limits.jobStoreBytes) {
    throw full(`the jobs would take more than ${limits.jobStoreBytes} bytes`, 'jobStoreBytes');
  }
}
