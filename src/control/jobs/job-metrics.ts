import { Counter, Gauge, type Registry } from 'prom-client';
import type { RunState } from './entries.js';
import type { JobIndex } from './job-index.js';

/** The metrics of jobs. In a cluster, the gauges are the same on every node. */
export class JobMetrics {
  readonly #runs: Counter;

  constructor(registry: Registry, index: JobIndex) {
    const registers = [registry];
    const gauge = (name: string, help: string, read: () => number): void => {
      const made: Gauge = new Gauge({ name, help, registers, collect: () => made.set(read()) });
    };
    const queued = (): number =>
      [...index.jobs.values()].reduce((sum, job) => sum + job.counts.queued, 0);
    const active = (): number => index.jobs.size - index.finished.size;
    gauge('backdial_jobs_active', 'Jobs that have not finished', active);
    gauge('backdial_job_runs_queued', 'Runs of jobs that wait for their device', queued);
    gauge(
      'backdial_job_store_bytes',
      'What counts against limits.jobStoreBytes',
      () => index.bytes,
    );
    this.#runs = new Counter({
      name: 'backdial_job_runs_total',
      help: 'Runs of jobs that this server sent, and that have ended',
      labelNames: ['state'],
      registers,
    });
    for (const state of ['succeeded', 'failed', 'unknown']) this.#runs.labels(state).inc(0);
  }

  ended(state: RunState): void {
    this.#runs.inc({ state });
  }
}
