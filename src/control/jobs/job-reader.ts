import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { ControlContext } from '../context.js';
import type { Operator } from '../operator/operator.js';
import { DEFAULT_PAGE } from '../pagination.js';
import { canSee, forbids } from '../tokens/permission.js';
import { type Job, type Run, isOpen } from './job.js';
import type { JobInfo, JobOutcome, JobQuery, OutcomeQuery } from './schemas.js';

/** A page of outcomes ends early once it has about this many bytes. */
const PAGE_BYTES = 4 * 1024 * 1024;

function stateOf({ status, finished, failures, counts }: Job): JobInfo['state'] {
  if (status.stop) return status.stop;
  if (!finished) return 'active';
  if (failures > 0) return 'failed';
  if (counts.expired > 0) return 'expired';
  return counts.cancelled > 0 ? 'cancelled' : 'succeeded';
}

export function infoOfJob(job: Job): JobInfo {
  const { command, tags, timeout, concurrency, maxFailures, ...made } = job.definition;
  return {
    id: job.id,
    state: stateOf(job),
    counts: { ...job.counts },
    total: job.runs.length,
    ...{ command, tags, timeout, concurrency, maxFailures },
    createdBy: { token: made.token, name: made.tokenName },
    createdAt: new Date(made.createdAt).toISOString(),
    expiresAt: new Date(job.status.expiresAt).toISOString(),
    finishedAt: job.finished ? new Date(job.changedAt).toISOString() : undefined,
  };
}

/** Returns the index of the first run whose device's id is `id` or sorts after it. */
function indexOf({ runs }: Job, id: string): number {
  let [low, high] = [0, runs.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((runs[middle] as Run).device < id) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Shows one operator the jobs that are within its token's scope. */
export class JobReader {
  readonly #control: ControlContext;
  readonly #operator: Operator;

  constructor(control: ControlContext, operator: Operator) {
    this.#control = control;
    this.#operator = operator;
  }

  /** Returns a job from memory. The error is the same for one that the token may not see. */
  find(id: string): Job {
    this.#operator.require('read');
    const job = this.#control.jobs.index.jobs.get(id);
    if (job && this.#sees(job)) return job;
    const message = `no job has the id ${quote(id)}; list the jobs to see them`;
    throw new BackdialError('NOT_FOUND', message);
  }

  async list(query: JobQuery): Promise<{ jobs: JobInfo[]; next: string | null }> {
    const { state, agent, after = Infinity, limit = DEFAULT_PAGE } = query;
    await this.#control.jobs.refresh();
    this.#operator.require('read');
    const found: Job[] = [];
    for (const job of this.#control.jobs.index.inOrder().reverse()) {
      if (job.definition.order >= Number(after) || (state && stateOf(job) !== state)) continue;
      if (agent !== undefined && job.runs[indexOf(job, agent)]?.device !== agent) continue;
      if (this.#sees(job) && found.push(job) > limit) break;
    }
    const next = found.length > limit ? String(found[limit - 1]?.definition.order) : null;
    return { jobs: found.slice(0, limit).map(infoOfJob), next };
  }

  /** Returns a job with its input. It first waits up to `wait` ms for the job to finish. */
  async get(id: string, wait: number, signal: AbortSignal): Promise<JobInfo> {
    await this.#control.jobs.refresh();
    if (!this.find(id).finished && wait > 0 && !signal.aborted) {
      await this.#finish(id, wait, signal);
    }
    const job = this.find(id);
    const { input, bytes, command } = job.definition;
    if (forbids(this.#operator.token, 'call', undefined, command)) return infoOfJob(job);
    return { ...infoOfJob(job), input: input && (JSON.parse(input) as unknown), bytes };
  }

  async outcomes(
    id: string,
    { state, after = '', limit = DEFAULT_PAGE }: OutcomeQuery,
  ): Promise<{ outcomes: JobOutcome[]; next: string | null }> {
    await this.#control.jobs.refresh();
    const job = this.find(id);
    const outcomes: JobOutcome[] = [];
    let size = 0;
    for (const run of job.runs.slice(indexOf(job, after))) {
      if (run.device === after || (state && run.state !== state)) continue;
      if (outcomes.length === limit || size > PAGE_BYTES) {
        return { outcomes, next: outcomes.at(-1)?.id ?? null };
      }
      const detail = this.#mayRead(run) ? run.detail : undefined;
      size += detail?.length ?? 0;
      outcomes.push({
        id: run.device,
        state: run.state,
        ...(JSON.parse(detail ?? '{}') as object),
      });
    }
    return { outcomes, next: null };
  }

  /** The tags of a run's device, or undefined if that was forgotten. */
  tagsOf({ device, instance }: Run): string[] | undefined {
    const record = this.#control.fleet.recordOf(device);
    return record && record.instance === instance ? record.tags : undefined;
  }

  /** A token sees its own jobs, and those whose command and devices are all within its scope. */
  #sees(job: Job): boolean {
    const { token } = this.#operator;
    if (!job.whole) return false;
    if (job.tokens.has(token.id)) return true;
    const { command } = job.definition;
    if (forbids({ ...token, readOnly: false }, 'call', undefined, command)) return false;
    if (!token.tags?.length) return true;
    let any = false;
    for (const run of job.runs) {
      const tags = this.tagsOf(run);
      if (tags && !canSee(token, tags)) return false;
      any ||= tags !== undefined;
    }
    return any;
  }

  /** What a device answered is only for a token that could ask the device itself. */
  #mayRead(run: Run): boolean {
    if (isOpen(run.state)) return false;
    if (run.state === 'cancelled') return true;
    const device = { id: run.device, tags: this.tagsOf(run) ?? [] };
    return !forbids(this.#operator.token, 'call', device, run.job.definition.command);
  }

  async #finish(id: string, wait: number, signal: AbortSignal): Promise<void> {
    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const timer = setTimeout(end, wait);
    const releases = [
      this.#control.jobs.watchers.add(id, end),
      this.#control.onDrain(end),
      this.#operator.onTokenInvalid(end),
    ];
    signal.addEventListener('abort', end, { once: true });
    await ended;
    clearTimeout(timer);
    for (const release of releases) release();
  }
}
