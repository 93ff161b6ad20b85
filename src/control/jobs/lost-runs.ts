import type { JobStore } from './job-store.js';
import { errorDetail } from './run-call.js';

const HEARTBEAT = 1000;
/** A node counts as dead once its lease is missing this many times in a row. */
const MISSES = 3;
const LOST = errorDetail({
  code: 'LINK_CLOSED',
  message: 'the server stopped before the answer was stored',
});

/**
 * Marks the runs of a process that has died as `unknown`. In a cluster, the nodes tell each other
 * that they are alive, but only while something runs.
 */
export class LostRuns {
  readonly #store: JobStore;
  readonly #process: string;
  #misses = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(store: JobStore, process: string) {
    this.#store = store;
    this.#process = process;
  }

  /** Call this when a run is seen to be running. */
  watch(): void {
    if (this.#timer ?? this.#closed) return;
    const tick = async (): Promise<void> => {
      await this.#check().catch(() => this.#misses.clear());
      this.#timer = undefined;
      if (this.#store.index.running.size > 0) this.watch();
      else this.#misses.clear();
    };
    this.#timer = setTimeout(() => void tick(), HEARTBEAT).unref();
  }

  /** On a single server, every run that another process began is lost. */
  async recover(): Promise<void> {
    await this.#giveUp((process) => process !== this.#process);
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#timer);
  }

  async #check(): Promise<void> {
    const { journal, index } = this.#store;
    if (index.running.size === 0) return;
    if (!journal.sharing) return this.recover();
    const alive = new Set(await journal.sharing.heartbeat(this.#process));
    const misses = new Map<string, number>();
    for (const { detail: process = '' } of index.running) {
      if (!alive.has(process)) misses.set(process, (this.#misses.get(process) ?? 0) + 1);
    }
    this.#misses = misses;
    if (misses.size > 0) await this.#giveUp((process) => (misses.get(process) ?? 0) >= MISSES);
  }

  #giveUp(isDead: (process: string) => boolean): Promise<void> {
    return this.#store.write((batch) => {
      for (const run of this.#store.index.running) {
        if (isDead(run.detail ?? '')) batch.setRun(run, 'unknown', LOST);
      }
    });
  }
}
