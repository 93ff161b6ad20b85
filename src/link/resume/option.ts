import { MAX_DELAY, checkDuration, invalidOption, isObject } from '../../base/options.js';
import { warnOfUnknown } from '../../base/unknown-options.js';

/** Whether links outlive a lost connection, and for how many milliseconds. */
export type ResumeOption = boolean | { grace?: number };

/** What the dialling end asks for. It is below the default deadline of a call. */
export const DEFAULT_GRACE = 20_000;
/** The most that a server grants. */
export const MAX_GRACE = 300_000;

/** Returns the grace in whole milliseconds, where 0 means that links are not resumable. */
export function graceOf(resume: ResumeOption, defaultGrace: number): number {
  if (typeof resume === 'boolean') return resume ? defaultGrace : 0;
  if (!isObject(resume)) throw invalidOption('resume', 'true, false or { grace }', resume);
  warnOfUnknown('resume', resume, { grace: true });
  return Math.ceil(
    Math.min(checkDuration('resume.grace', resume.grace ?? defaultGrace), MAX_DELAY),
  );
}
