import { hasCode } from '../../base/errors.js';
import type { AuditEntry, Source } from '../audit.js';
import type { ControlContext } from '../context.js';
import type { Tables } from '../store/tables.js';
import { Batch, type Job } from './job.js';
import { tokenOf, whyDeviceGone, whyTokenEnded } from './rights.js';
import { errorDetail } from './run-call.js';

/** The longest timer. Timers do not notice when the clock is changed or the machine sleeps. */
const LONGEST_WAIT = 3_600_000;

/**
 * Ends the runs that can no longer happen, and drops old jobs. It looks only at the jobs and
 * devices that have changed or whose timer has fired, so a job that waits costs nothing.
 */
export class Upkeep {
  readonly #control: ControlContext;
  readonly #tables: Tables;
  readonly #wake: () => void;
  readonly #jobs = new Set<Job>();
  readonly #devices = new Set<string>();
  /** The new jobs, whose devices may have been forgotten before this node learned of them. */
  readonly #unchecked = new Set<Job>();
  readonly #timers = new Map<Job, NodeJS.Timeout | undefined>();
  #purge: NodeJS.Timeout | undefined;

  constructor(control: ControlContext, tables: Tables, wake: () => void) {
    this.#control = control;
    this.#tables = tables;
    this.#wake = wake;
    const { index } = control.jobs;
    tables.devices.onChange((id, now, before) => {
      if ((now && now.instance === before?.instance) || !index.queueOf(id)[0]) return;
      this.#devices.add(id);
      wake();
    });
    tables.tokens.onChange((id, now, before) => {
      const { kind } = now ?? before ?? {};
      if (kind === 'agent' || kind === 'enroll' || !whyTokenEnded(tables, id)) return;
      for (const job of index.jobs.values()) if (job.tokens.has(id)) this.note(job);
    });
  }

  /** Takes note of a job that was added, changed or dropped. */
  note(job: Job): void {
    const { jobs, server } = this.#control;
    if (jobs.index.has(job)) {
      if (!this.#timers.has(job)) {
        this.#timers.set(job, undefined);
        this.#unchecked.add(job);
      }
      this.#jobs.add(job);
      this.#wake();
      return;
    }
    clearTimeout(this.#timers.get(job));
    for (const all of [this.#timers, this.#jobs, this.#unchecked]) all.delete(job);
    // The job's input and results stay in the journal until that is compacted.
    const purge = (): void => {
      this.#purge = undefined;
      jobs.compact();
    };
    const delay = Math.min(LONGEST_WAIT, server.settings.limits.jobRetention);
    this.#purge ??= setTimeout(purge, delay).unref();
  }

  /** Stores what follows from the changes so far. `catchUp` updates the tokens and devices. */
  async run(catchUp: () => Promise<void>): Promise<void> {
    if (this.#jobs.size + this.#devices.size === 0) return;
    const [jobs, devices] = [[...this.#jobs], [...this.#devices]];
    this.#jobs.clear();
    this.#devices.clear();
    try {
      const lines = await this.#control.jobs.write(async (batch) => {
        if (this.#review(new Batch(), jobs, devices)) await catchUp();
        return this.#review(batch, jobs, devices);
      });
      for (const [source, entry] of lines ?? []) this.#control.audit.record(source, entry);
    } catch (error) {
      for (const job of jobs) this.#jobs.add(job);
      for (const id of devices) this.#devices.add(id);
      throw error;
    }
    for (const job of jobs) {
      this.#unchecked.delete(job);
      this.#setTimer(job);
    }
  }

  close(): void {
    clearTimeout(this.#purge);
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  /** Fills the batch. Returns the lines for the audit log, or undefined if nothing is to change. */
  #review(batch: Batch, jobs: Job[], devices: string[]): [Source, AuditEntry][] | undefined {
    const { index } = this.#control.jobs;
    const lines: [Source, AuditEntry][] = [];
    for (const job of jobs) {
      const action = index.has(job) && job.whole ? this.#reviewJob(batch, job) : undefined;
      if (!action) continue;
      const { token: id, tokenName, command: name } = job.definition;
      const token = { id, kind: 'operator', name: tokenName } as const;
      lines.push([
        { token, via: 'job', address: undefined, job: job.id },
        { action, name },
      ]);
    }
    for (const run of devices.flatMap((id) => index.queueOf(id))) {
      const gone = run.state === 'queued' && whyDeviceGone(this.#tables, run);
      if (gone) batch.setRun(run, 'cancelled', errorDetail(gone));
    }
    return batch.entries.length > 0 ? lines : undefined;
  }

  /** Returns the action for the audit log, if the job as a whole ends here. */
  #reviewJob(batch: Batch, job: Job): string | undefined {
    if (job.finished && Date.now() >= this.#nextTime(job)) batch.drop(job);
    if (job.counts.queued === 0) return undefined;
    const { halt, status } = job;
    if (halt) {
      batch.endQueued(job, halt === 'expired' ? 'expired' : 'cancelled');
      if (halt === 'expired') return 'job.expire';
      if (status.stop) return undefined;
      batch.setStatus(job, { stop: halt });
      return 'job.stop';
    }
    const ended = new Map([...job.tokens].map((id) => [id, whyTokenEnded(this.#tables, id)]));
    if (!this.#unchecked.has(job) && ![...ended.values()].some(Boolean)) return undefined;
    let revoked = false;
    for (const run of job.runs) {
      if (run.state !== 'queued') continue;
      const reason = ended.get(run.token) ?? whyDeviceGone(this.#tables, run);
      if (reason) batch.setRun(run, 'cancelled', errorDetail(reason));
      revoked ||= hasCode(reason, 'UNAUTHORIZED');
    }
    return revoked ? 'job.cancel' : undefined;
  }

  /** When a job must be looked at again, if nothing else happens to it. */
  #nextTime(job: Job): number {
    if (job.finished) return job.changedAt + this.#control.server.settings.limits.jobRetention;
    if (job.counts.queued === 0 || !job.whole) return Infinity;
    const times = [...job.tokens].map((id) => tokenOf(this.#tables, id)?.expiresAt ?? '');
    const ahead = times.map(Date.parse).filter((time) => time > Date.now());
    return Math.min(job.status.expiresAt, ...ahead);
  }

  #setTimer(job: Job): void {
    if (!this.#timers.has(job)) return;
    clearTimeout(this.#timers.get(job));
    const delay = Math.min(Math.max(this.#nextTime(job) - Date.now(), 1), LONGEST_WAIT);
    this.#timers.set(job, setTimeout(() => this.note(job), delay).unref());
  }
}
