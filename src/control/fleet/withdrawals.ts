import { BackdialError, hasCode, messageOf } from '../../base/errors.js';
import { KeyedQueue } from '../../base/keyed-queue.js';
import type { Log } from '../../base/log.js';
import type { Source } from '../audit.js';
import type { Withdrawal } from '../store/store.js';

/** How long a withdrawal waits for a slow store before it takes effect in memory. */
const STORE_WAIT = 1000;
const RETRY_INTERVAL = 1000;

/** Names the record that a change applies to. */
export type Subject = `token ${string}` | `device ${string}`;

export interface WithdrawalParts {
  /** Applies the withdrawal in memory only. Returns a function that undoes this. */
  assume(withdrawal: Withdrawal): () => void;
  /** Writes the withdrawal to the store. `source` is undefined if it came from another node. */
  store(withdrawal: Withdrawal, source: Source | undefined): Promise<void>;
  announce(withdrawals: Withdrawal[]): Promise<void> | undefined;
  log: Log;
}

interface Unstored {
  withdrawal: Withdrawal;
  source: Source | undefined;
  release: () => void;
}

function subjectOf({ type, id }: Withdrawal): Subject {
  return type === 'revoke' ? `token ${id}` : `device ${id}`;
}

function notStored(cause: BackdialError): BackdialError {
  const message =
    'the withdrawal is in effect, but it is not stored yet, and a restart would undo it; ' +
    `the server keeps trying to store it: ${cause.message}`;
  return new BackdialError('UNAVAILABLE', message, { details: { inEffect: true, stored: false } });
}

/**
 * Runs the changes to each record one at a time. A withdrawal (a change that removes rights) takes
 * effect even if the store fails. It is then stored as soon as possible, and before any later
 * change to the same record.
 */
export class Withdrawals {
  readonly #parts: WithdrawalParts;
  readonly #turns = new KeyedQueue();
  readonly #unstored = new Map<Subject, Map<string, Unstored>>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(parts: WithdrawalParts) {
    this.#parts = parts;
  }

  /** Runs a change that removes no rights. */
  inTurn<T>(subject: Subject, change: () => Promise<T>): Promise<T> {
    return this.#turns.run(subject, () => this.#store(subject).then(change));
  }

  /** Runs a change that removes rights. `taken` lists the rights that it removes. */
  async withdraw<T>(
    subject: Subject,
    source: Source,
    taken: () => Withdrawal[],
    change: () => Promise<T>,
  ): Promise<T> {
    let early: (() => void)[] = [];
    const timer = setTimeout(() => {
      early = taken().map((withdrawal) => this.#parts.assume(withdrawal));
    }, STORE_WAIT);
    let kept: Withdrawal[] = [];
    try {
      return await this.#turns.run(subject, async () => {
        try {
          await this.#store(subject);
          return await change();
        } catch (error) {
          if (hasCode(error, 'UNAVAILABLE')) this.keep((kept = taken()), source);
          throw error;
        } finally {
          clearTimeout(timer);
          for (const release of early) release();
        }
      });
    } catch (error) {
      if (kept.length === 0 || !hasCode(error, 'UNAVAILABLE')) throw error;
      await this.#parts.announce(kept);
      throw notStored(error);
    }
  }

  /** Applies withdrawals in memory now, and stores them later. */
  keep(withdrawals: readonly Withdrawal[], source?: Source): void {
    for (const withdrawal of withdrawals) {
      const [subject, key] = [subjectOf(withdrawal), JSON.stringify(withdrawal)];
      const waiting = this.#unstored.get(subject) ?? new Map<string, Unstored>();
      if (waiting.has(key)) continue;
      this.#unstored.set(subject, waiting);
      waiting.set(key, { withdrawal, source, release: this.#parts.assume(withdrawal) });
      this.#parts.log.warn('a withdrawal is in effect, but is not stored yet', { ...withdrawal });
    }
    this.#retryLater();
  }

  /** Tries once more to store the withdrawals, and logs each one that a restart will lose. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#storeAll();
    for (const waiting of this.#unstored.values()) {
      for (const { withdrawal } of waiting.values()) {
        const message = 'this server could not store a withdrawal before it stopped; make it again';
        this.#parts.log.error(message, { ...withdrawal });
      }
    }
  }

  #retryLater(): void {
    if (this.#closed || this.#unstored.size === 0) return;
    this.#timer ??= setTimeout(() => {
      void this.#storeAll().then(() => {
        this.#timer = undefined;
        this.#retryLater();
      });
    }, RETRY_INTERVAL).unref();
  }

  async #storeAll(): Promise<void> {
    for (const subject of [...this.#unstored.keys()]) {
      await this.#turns
        .run(subject, () => this.#store(subject))
        .catch((error: unknown) => {
          this.#parts.log.debug('could not store a withdrawal', { reason: messageOf(error) });
        });
    }
  }

  async #store(subject: Subject): Promise<void> {
    const waiting = this.#unstored.get(subject);
    if (!waiting) return;
    for (const [key, { withdrawal, source, release }] of waiting) {
      await this.#parts.store(withdrawal, source).catch((error: unknown) => {
        if (!hasCode(error, 'NOT_FOUND')) throw error;
      });
      waiting.delete(key);
      if (waiting.size === 0) this.#unstored.delete(subject);
      release();
      this.#parts.log.info('the withdrawal is now stored', { ...withdrawal });
    }
  }
}
