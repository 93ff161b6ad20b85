import type { Definition, Entry, RunChange, RunState, Status } from './entries.js';
import { RUN_STATES } from './schemas.js';

/** The approximate memory of a job, and of one of its devices, without their texts. */
const JOB_COST = 2048;
const RUN_COST = 256;

/** One job on one device. */
export interface Run {
  readonly job: Job;
  readonly index: number;
  readonly device: string;
  /** Tells the device apart from a later one with the same id. */
  readonly instance: string | undefined;
  revision: number;
  state: RunState;
  /** The process that runs it, or else its outcome as JSON text. */
  detail: string | undefined;
  /** The id of the token that queued it, whose rights it runs with. */
  token: string;
}

export function isOpen(state: RunState): boolean {
  return state === 'queued' || state === 'running';
}

export function sizeOf(text: string | undefined): number {
  return text === undefined ? 0 : Buffer.byteLength(text);
}

/** How much a new job counts against `limits.jobStoreBytes`. */
export function weightOfJob({ input, bytes, devices, tags = [] }: Definition): number {
  const texts = sizeOf(input) + sizeOf(bytes) + sizeOf(tags.join());
  return devices.reduce((sum, [id]) => sum + RUN_COST + id.length, JOB_COST + texts);
}

/** A job as the journal describes it so far. Only `JobIndex` changes it. */
export class Job {
  readonly id: string;
  readonly definition: Definition;
  readonly runs: Run[];
  readonly counts: Record<RunState, number>;
  /** Every token that has queued one of its runs. */
  readonly tokens: Set<string>;
  readonly baseBytes: number;
  status: Status;
  outcomeBytes = 0;
  changedAt: number;

  constructor(definition: Definition) {
    const { id, devices, token, createdAt } = definition;
    this.id = id;
    this.definition = definition;
    this.runs = devices.map(([device, instance], index) => ({
      job: this,
      index,
      device,
      instance: instance ?? undefined,
      revision: 0,
      state: 'queued',
      detail: undefined,
      token,
    }));
    this.counts = Object.fromEntries(RUN_STATES.map((state) => [state, 0])) as Job['counts'];
    this.counts.queued = devices.length;
    this.tokens = new Set([token]);
    this.baseBytes = weightOfJob(definition);
    this.status = { type: 'status', job: id, revision: 0, expiresAt: 0, earlierFailures: 0 };
    this.changedAt = createdAt;
  }

  /**
   * Whether all of it has been read. A snapshot has the status after the runs, so that a job whose
   * copy was interrupted does not run again where it has already run.
   */
  get whole(): boolean {
    return this.status.revision > 0;
  }

  get finished(): boolean {
    return this.counts.queued + this.counts.running === 0;
  }

  get failures(): number {
    return this.counts.failed + this.counts.unknown;
  }

  get bytes(): number {
    return this.baseBytes + this.outcomeBytes;
  }

  /** Why no more of its runs may start, or undefined if they may. */
  get halt(): 'cancelled' | 'stopped' | 'expired' | undefined {
    const { stop, expiresAt, earlierFailures } = this.status;
    const { maxFailures = Infinity } = this.definition;
    if (stop) return stop;
    if (this.failures - earlierFailures >= Math.max(1, maxFailures)) return 'stopped';
    return Date.now() >= expiresAt ? 'expired' : undefined;
  }
}

/** Collects changes to jobs as entries for the journal. It changes nothing by itself. */
export class Batch {
  readonly entries: Entry[] = [];
  readonly #runs = new Map<Job, RunChange[]>();

  add(definition: Definition): void {
    const { id: job, createdAt, expiresIn } = definition;
    const expiresAt = createdAt + expiresIn;
    this.entries.push(definition, {
      type: 'status',
      job,
      revision: 1,
      expiresAt,
      earlierFailures: 0,
    });
  }

  setRun(run: Run, state: RunState, detail?: string, token = run.token): void {
    const { job } = run;
    let runs = this.#runs.get(job);
    if (!runs) {
      this.#runs.set(job, (runs = []));
      this.entries.push({ type: 'runs', job: job.id, at: Date.now(), runs });
    }
    const other = token === job.definition.token ? null : token;
    runs.push([run.index, run.revision + 1, state, detail ?? null, other]);
  }

  setStatus({ status }: Job, change: Partial<Status>): void {
    this.entries.push({ ...status, ...change, revision: status.revision + 1 });
  }

  /** Ends every run of a job that is still queued. */
  endQueued(job: Job, state: 'cancelled' | 'expired'): void {
    for (const run of job.runs) if (run.state === 'queued') this.setRun(run, state);
  }

  drop(job: Job): void {
    this.entries.push({ type: 'drop', job: job.id });
  }
}
