import { type BackdialError, hasCode, messageOf, toBackdialError } from '../../base/errors.js';
import { KeyedQueue } from '../../base/keyed-queue.js';
import type { Log } from '../../base/log.js';
import { TokenWatchers } from '../tokens/token-watchers.js';
import type { Journal } from '../store/journal.js';
import { decodeLine, encodeLine } from './entries.js';
import { JobIndex } from './job-index.js';
import { Batch } from './job.js';

/** The journal is not compacted for its size until it has grown by this many bytes. */
const LEAST_GROWTH = 1024 * 1024;
/** After the store has lost lines, how long the other nodes get to write back what they know. */
const RESTORE_WAIT = 2000;
/** How long compaction waits after that, because a snapshot would hide the loss from a slow node. */
const COMPACTION_WAIT = 60_000;
const RETRY_DELAY = 1000;

/**
 * Keeps the jobs in memory in step with the journal. A change is decided on the latest state, and
 * is stored only if no other node has written since. So the nodes need no leader, and every rule
 * that holds on one server holds in a cluster.
 */
export class JobStore {
  readonly index = new JobIndex();
  readonly journal: Journal;
  /** Callbacks by job id, which run when that job has finished. */
  readonly watchers = new TokenWatchers();
  readonly #log: Log;
  readonly #turns = new KeyedQueue();
  /** Set once a line cannot be read. It may have said that a run began, so nothing may run. */
  #damage: BackdialError | undefined;
  #lostAt = -Infinity;
  #mustRestore = false;
  #nextRead: Promise<void> | undefined;
  #retry: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(journal: Journal, log: Log) {
    this.journal = journal;
    this.#log = log;
  }

  get damaged(): boolean {
    return this.#damage !== undefined;
  }

  /** Whether memory may still lack runs that another node knows to have begun. */
  get restoring(): boolean {
    return performance.now() - this.#lostAt < RESTORE_WAIT;
  }

  /** Loads the jobs, and follows the changes of other nodes. Damage does not stop the server. */
  async open(): Promise<void> {
    await this.journal.sharing?.watch(() => this.#follow());
    await this.refresh().catch((error: unknown) => {
      if (!hasCode(this.#damage, 'UNAVAILABLE')) throw error;
    });
  }

  /** Resolves once memory has every change that was stored before this call. */
  refresh(): Promise<void> {
    if (this.#damage) return Promise.reject(this.#damage);
    return (this.#nextRead ??= this.#turns.run('', () => {
      this.#nextRead = undefined;
      return this.#catchUp();
    }));
  }

  /**
   * Stores the changes that `decide` puts into the batch, and then applies them in memory. If
   * another node wrote first, `decide` is called again, so it must have no other effect.
   */
  write<T>(decide: (batch: Batch) => T | Promise<T>): Promise<T> {
    return this.#turns.run('', async () => {
      if (this.#damage ?? this.#mustRestore) await this.#catchUp();
      for (;;) {
        const batch = new Batch();
        const result = await decide(batch);
        if (batch.entries.length === 0) return result;
        if (await this.#append(encodeLine(batch.entries))) {
          for (const entry of batch.entries) this.index.apply(entry);
          if (this.#overgrown()) this.compact(() => this.#overgrown());
          return result;
        }
        await this.#catchUp();
      }
    });
  }

  /** Replaces the journal with a snapshot, which leaves out the jobs that were dropped. */
  compact(stillNeeded = (): boolean => true): void {
    const work = async (): Promise<void> => {
      await this.#catchUp();
      if (performance.now() - this.#lostAt < COMPACTION_WAIT || !stillNeeded()) return;
      await this.journal.compact(this.index.snapshot());
    };
    this.#turns.run('', work).catch((error: unknown) => {
      if (!this.#closed) this.#log.warn('cannot compact the jobs', { reason: messageOf(error) });
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#retry);
    await this.#turns.idle();
  }

  #overgrown(): boolean {
    return this.journal.growth > Math.max(LEAST_GROWTH, this.index.bytes);
  }

  async #append(line: string): Promise<boolean> {
    try {
      return await this.journal.append(line);
    } catch (error) {
      // The line may have been stored all the same.
      if (this.journal.sharing) this.#follow();
      throw error;
    }
  }

  #follow(): void {
    clearTimeout(this.#retry);
    if (this.#closed || this.#damage) return;
    this.refresh().catch(() => {
      clearTimeout(this.#retry);
      this.#retry = setTimeout(() => this.#follow(), RETRY_DELAY).unref();
    });
  }

  async #catchUp(): Promise<void> {
    await this.#read();
    while (this.#mustRestore) {
      const lostAt = this.#lostAt;
      for (const line of [...this.index.snapshot()]) {
        while (!(await this.journal.append(line))) await this.#read();
      }
      this.#mustRestore = this.#lostAt !== lostAt;
    }
  }

  async #read(): Promise<void> {
    if (this.#damage) throw this.#damage;
    const { index, journal } = this;
    const { lines, gap } = await journal.read();
    let entries;
    try {
      entries = lines.flatMap((line) => decodeLine(line, journal.place));
    } catch (error) {
      this.#damage = toBackdialError(error);
      this.#log.error(this.#damage.message);
      throw error;
    }
    if (gap === 'lost') {
      this.#log.error('Redis has lost jobs, and the nodes are writing them back from memory');
      this.#lostAt = performance.now();
      this.#mustRestore = true;
    } else if (gap === 'compacted' && !this.#mustRestore) {
      const kept = new Set(entries.map((entry) => entry.type === 'job' && entry.id));
      for (const job of index.jobs.keys()) if (!kept.has(job)) index.apply({ type: 'drop', job });
    }
    for (const entry of entries) index.apply(entry);
  }
}
