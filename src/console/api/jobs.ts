import type { JobInfo, JobOutcome } from '../../control/jobs/schemas.js';
import type { Api } from './api.js';
import type { Invocation } from './commands.js';

export type { JobInfo, JobOutcome };
export type RunState = JobOutcome['state'];

/** The most outcomes that the page fetches. A filter by state reaches others. */
export const MAX_OUTCOMES = 1000;

export function jobPath(id: string): string {
  return `v1/jobs/${encodeURIComponent(id)}`;
}

/** Stores a job for the devices that have `tag`, or for all devices if there is no tag. */
export function createJob(
  api: Api,
  tag: string | undefined,
  { name, input, timeout }: Invocation,
  expiresIn: number,
): Promise<JobInfo> {
  const request = {
    command: name,
    input: input === undefined ? undefined : (JSON.parse(input) as unknown),
    tags: tag === undefined ? undefined : [tag],
    timeout,
    expiresIn,
  };
  return api.json('POST', 'v1/jobs', { body: JSON.stringify(request) });
}

export function listOutcomes(
  api: Api,
  id: string,
  state: RunState | undefined,
  signal: AbortSignal,
): Promise<{ outcomes: JobOutcome[]; next: string | null }> {
  const query = new URLSearchParams({ limit: String(MAX_OUTCOMES), ...(state && { state }) });
  return api.json('GET', `${jobPath(id)}/outcomes?${query.toString()}`, { signal });
}
