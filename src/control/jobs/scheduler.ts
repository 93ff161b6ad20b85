import { setImmediate as nextTurn } from 'node:timers/promises';
import { BackdialError, messageOf } from '../../base/errors.js';
import type { ControlContext } from '../context.js';
import type { Sharing } from '../store/store.js';
import type { Tables } from '../store/tables.js';
import type { IndexListener } from './job-index.js';
import { JobMetrics } from './job-metrics.js';
import { Batch, type Job, type Run } from './job.js';
import { LostRuns } from './lost-runs.js';
import { verdictOn } from './rights.js';
import { errorDetail } from './run-call.js';
import { Runner } from './runner.js';
import { DEFAULT_CONCURRENCY } from './schemas.js';
import { Upkeep } from './upkeep.js';

/** The most runs that one write starts. */
const STARTS_AT_ONCE = 1000;
/** How long to wait after the store has failed, or after a run could not be sent. */
const RETRY_DELAY = 1000;

/**
 * Runs the jobs of the devices that are linked to this server. A run is sent only after the journal
 * says that this process has begun it, which is why no crash can make it happen twice. Events mark
 * what has changed, and one loop turns all that is marked into a few writes.
 */
export class Scheduler implements IndexListener {
  readonly #control: ControlContext;
  readonly #tables: Tables;
  readonly #sharing: Sharing | undefined;
  readonly #runner: Runner;
  readonly #upkeep: Upkeep;
  readonly #lostRuns: LostRuns;
  readonly #metrics: JobMetrics;
  /** The runs that are next on a device that is linked here. Some may no longer be. */
  readonly #ready = new Map<Job, Set<Run>>();
  /** The runs whose start is stored, and that have not been sent yet. */
  readonly #begun = new Set<Run>();
  /** The devices that are left alone until the retry timer fires. */
  readonly #resting = new Set<string>();
  #loop: Promise<void> | undefined;
  #again = false;
  #retry: NodeJS.Timeout | undefined;
  #failing = false;
  #closed = false;

  constructor(control: ControlContext, tables: Tables, sharing: Sharing | undefined) {
    const wake = (): void => this.#wake();
    this.#control = control;
    this.#tables = tables;
    this.#sharing = sharing;
    this.#runner = new Runner(control, tables, wake);
    this.#upkeep = new Upkeep(control, tables, wake);
    this.#lostRuns = new LostRuns(control.jobs, this.#runner.process);
    this.#metrics = new JobMetrics(control.metrics.registry, control.jobs.index);
    control.jobs.index.listener = this;
    control.server.registry.watch(({ type, agent }) => {
      if (type === 'connect') this.#consider(agent.id);
    });
  }

  async start(): Promise<void> {
    await this.#control.jobs.open();
    // If this fails, as on a full disk, it is tried again every second.
    if (!this.#sharing) await this.#lostRuns.recover().catch(() => undefined);
  }

  job(job: Job): void {
    if (job.status.stop === 'cancelled') this.#runner.cancel(job);
    if (job.finished) this.#control.jobs.watchers.recheck(job.id);
    this.#upkeep.note(job);
  }

  run(run: Run): void {
    if (run.state !== 'queued') this.#ready.get(run.job)?.delete(run);
    if (run.state !== 'running') {
      this.#consider(run.device);
      return;
    }
    if (run.detail === this.#runner.process) this.#begun.add(run);
    this.#lostRuns.watch();
  }

  /** Stores the last outcomes. Call it after the links have closed. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#loop;
    clearTimeout(this.#retry);
    await nextTurn();
    this.#sendBegun();
    await this.#storeEndings().catch((error: unknown) => this.#report(error));
    this.#control.jobs.index.listener = undefined;
    this.#upkeep.close();
    this.#lostRuns.close();
    await this.#control.jobs.close();
  }

  /** Returns the run that a device could start now on this server, if there is one. */
  #nextOn(device: string): Run | undefined {
    const run = this.#control.jobs.index.queueOf(device)[0];
    if (run?.state !== 'queued' || this.#runner.isBusy(device)) return undefined;
    const usable = this.#control.server.registry.get(device)?.session.usable;
    return usable && !this.#resting.has(device) ? run : undefined;
  }

  #consider(device: string): void {
    const run = this.#nextOn(device);
    if (!run) return;
    this.#ready.set(run.job, (this.#ready.get(run.job) ?? new Set<Run>()).add(run));
    this.#wake();
  }

  #wake(): void {
    this.#again = true;
    if (!this.#closed) this.#loop ??= this.#work();
  }

  async #work(): Promise<void> {
    try {
      do {
        // The events of one turn of the event loop share a write.
        await nextTurn();
        this.#again = false;
        this.#sendBegun();
        await this.#storeEndings();
        await this.#upkeep.run(() => this.#catchUp());
        await this.#storeStarts();
        this.#sendBegun();
        this.#failing = false;
      } while ((this.#again as boolean) && !this.#closed);
    } catch (error) {
      this.#report(error);
      this.#retryLater();
    }
    this.#loop = undefined;
  }

  #sendBegun(): void {
    for (const run of this.#begun) {
      if (this.#runner.isBusy(run.device)) continue;
      this.#begun.delete(run);
      if (run.state === 'running' && run.detail === this.#runner.process) this.#runner.send(run);
    }
  }

  async #storeEndings(): Promise<void> {
    const runner = this.#runner;
    do {
      if (runner.ended.size === 0) return;
      for (const attempt of await this.#control.jobs.write((batch) => runner.addEndings(batch))) {
        const { run, ending } = attempt;
        runner.release(attempt);
        if (ending?.state === 'queued') this.#rest(run.device);
        else if (ending) this.#metrics.ended(ending.state);
        this.#consider(run.device);
      }
    } while (this.#closed);
    if (runner.ended.size > 0) this.#wake();
  }

  async #storeStarts(): Promise<void> {
    if (this.#ready.size === 0 || this.#control.draining || this.#closed) return;
    await this.#control.jobs.write(async (batch) => {
      if (this.#control.jobs.restoring) {
        this.#retryLater();
        return;
      }
      if (this.#sharing) {
        // A job can reach this node before its token does, or before a revocation.
        const trial = new Batch();
        this.#addStarts(trial, 1);
        if (trial.entries.length === 0) return;
        await this.#catchUp();
      }
      this.#addStarts(batch, STARTS_AT_ONCE);
    });
  }

  #addStarts(batch: Batch, most: number): void {
    let left = most;
    for (const [job, runs] of this.#ready) {
      const { concurrency = DEFAULT_CONCURRENCY } = job.definition;
      let free = job.whole && !job.halt ? concurrency - job.counts.running : 0;
      for (const run of free > 0 ? runs : []) {
        const verdict = this.#nextOn(run.device) === run ? verdictOn(this.#tables, run) : undefined;
        if (verdict === 'wait') this.#rest(run.device);
        if (verdict === undefined || verdict === 'wait') {
          runs.delete(run);
          continue;
        }
        if (verdict === 'start') batch.setRun(run, 'running', this.#runner.process);
        else batch.setRun(run, 'cancelled', errorDetail(verdict));
        if (--left === 0) return;
        if (--free === 0) break;
      }
      if (runs.size === 0) this.#ready.delete(job);
    }
  }

  /** Makes sure that the tokens and devices in memory are as new as the jobs. */
  async #catchUp(): Promise<void> {
    const sharing = this.#sharing;
    if (!sharing) return;
    await Promise.all([sharing.catchUp('tokens'), sharing.catchUp('devices')]);
    if (!sharing.available) throw new BackdialError('UNAVAILABLE', 'Redis is not in use yet');
  }

  #rest(device: string): void {
    this.#resting.add(device);
    this.#retryLater();
  }

  #retryLater(): void {
    this.#retry ??= setTimeout(() => {
      this.#retry = undefined;
      const rested = [...this.#resting];
      this.#resting.clear();
      for (const device of rested) this.#consider(device);
      this.#wake();
    }, RETRY_DELAY).unref();
  }

  #report(error: unknown): void {
    if (!this.#failing)
      this.#control.log.warn('jobs wait for the store', { reason: messageOf(error) });
    this.#failing = true;
  }
}
