import type { VNode } from 'preact';
import type { JobInfo, RunState } from '../api/jobs.js';
import { number } from '../text/format.js';
import { Dot } from '../ui/labels.js';

const TONES = {
  active: 'waiting',
  queued: 'waiting',
  running: 'waiting',
  succeeded: 'good',
  failed: 'bad',
  unknown: 'bad',
  stopped: 'bad',
  expired: 'off',
  cancelled: 'off',
} as const;

export function capitalised(word: string): string {
  return word.charAt(0).toUpperCase() + word.slice(1);
}

export function State({ state }: { state: RunState | JobInfo['state'] }): VNode {
  return (
    <>
      <Dot tone={TONES[state]} />
      {capitalised(state)}
    </>
  );
}

/** The states that at least one device is in, with their counts. */
export function countsOf({ counts }: JobInfo): [RunState, number][] {
  return (Object.entries(counts) as [RunState, number][]).filter(([, count]) => count > 0);
}

export function describeCounts(job: JobInfo): string {
  return countsOf(job)
    .map(([state, count]) => `${number(count)} ${state}`)
    .join(', ');
}
