import { isDeepStrictEqual } from 'node:util';
import { hasCode, messageOf } from '../../base/errors.js';
import { KeyedQueue } from '../../base/keyed-queue.js';
import type { Log } from '../../base/log.js';
import { type RecordOf, decodeStored, encodeStored } from './records.js';
import type { Kind, NewToken, Store, Stored } from './store.js';

type Maybe<K extends Kind> = RecordOf<K> | undefined;
type ChangeListener<K extends Kind> = (id: string, now: Maybe<K>, before: Maybe<K>) => void;
type Change<K extends Kind> = (now: Maybe<K>) => Maybe<K>;

/** The records of one kind. Reads use a copy in memory, and writes go through the store. */
export class Table<K extends Kind> {
  readonly #store: Store;
  readonly #kind: K;
  readonly #log: Log;
  readonly #records = new Map<string, RecordOf<K>>();
  /** The locations of the records that could not be read. They are left in the store. */
  readonly #damaged = new Set<string>();
  /** The records that have changes in memory only, each with its stored value and those changes. */
  readonly #assumed = new Map<string, { stored: Maybe<K>; changes: Set<Change<K>> }>();
  readonly #listeners: ChangeListener<K>[] = [];
  /** Reads and writes of one record run in order, so that an old read cannot undo a newer write. */
  readonly #turns = new KeyedQueue();

  constructor(store: Store, kind: K, log: Log) {
    this.#store = store;
    this.#kind = kind;
    this.#log = log;
  }

  get size(): number {
    return this.#records.size;
  }

  get damaged(): string[] {
    return [...this.#damaged];
  }

  isDamaged(id: string): boolean {
    return this.#damaged.has(this.#store.placeOf(this.#kind, id));
  }

  /** Returns a record from memory. In a cluster it may be slightly out of date. */
  peek(id: string): Maybe<K> {
    return this.#records.get(id);
  }

  /** Like `peek`, but without the changes that `assume` has applied in memory only. */
  peekStored(id: string): Maybe<K> {
    const assumed = this.#assumed.get(id);
    return assumed ? assumed.stored : this.peek(id);
  }

  values(): IterableIterator<RecordOf<K>> {
    return this.#records.values();
  }

  onChange(listener: ChangeListener<K>): void {
    this.#listeners.push(listener);
  }

  /** Returns the current record. It rejects if a shared store cannot be read. */
  async fresh(id: string): Promise<Maybe<K>> {
    if (this.#store.sharing) await this.reread(id);
    return this.peek(id);
  }

  /** Reads one record from the store into memory. */
  async reread(id: string): Promise<void> {
    await this.#turns.run(id, () => this.#read(id));
  }

  /**
   * Calls `change` with the stored record, and stores the result. `undefined` means no record. If
   * another server wrote first, `change` is called again. If it returns its argument, nothing is
   * written.
   */
  update(
    id: string,
    change: (now: Maybe<K>) => Maybe<K> | Promise<Maybe<K>>,
    token?: NewToken,
  ): Promise<Maybe<K>> {
    return this.#turns.run(id, async () => {
      for (;;) {
        const { text, record } = await this.#read(id);
        const next = await change(record);
        if (next === record) return record;
        const nextText = next && encodeStored(next);
        try {
          const done = await this.#store.swap(this.#kind, id, text, nextText, token);
          if (done) return this.#keep(id, nextText);
        } catch (error) {
          // A file write can report a failure after it has taken effect, so read the record again.
          // A shared store reports such a change by itself.
          if (!this.#store.sharing) await this.#read(id).catch(() => undefined);
          throw error;
        }
      }
    });
  }

  /** Applies `change` in memory only, until the returned function is called. */
  assume(id: string, change: Change<K>): () => void {
    const entry = this.#assumed.get(id) ?? { stored: this.peek(id), changes: new Set() };
    this.#assumed.set(id, entry);
    entry.changes.add(change);
    this.#set(id, entry.stored);
    return () => {
      if (!entry.changes.delete(change)) return;
      if (entry.changes.size === 0) this.#assumed.delete(id);
      this.#set(id, entry.stored);
    };
  }

  async load(): Promise<void> {
    for await (const batch of this.#store.load(this.#kind)) {
      for (const stored of batch) {
        try {
          const record = this.#decode(stored);
          this.#set(record.id, record);
        } catch (error) {
          if (!hasCode(error, 'UNAVAILABLE')) throw error;
        }
      }
    }
  }

  /** Applies a change that a shared store has reported. It sends no request, so it never waits. */
  follow(id: string): void {
    const take = (): void => {
      try {
        this.#keep(id, this.#store.sharing?.latest(this.#kind, id));
      } catch {
        // The error is already logged. Drop the old copy, because the unreadable change may remove
        // rights.
        this.#set(id, undefined);
      }
    };
    take();
    // Apply it again after any read or write in progress, whose result may be older.
    void this.#turns.run(id, () => Promise.resolve().then(take));
  }

  async #read(id: string): Promise<{ text: string | undefined; record: Maybe<K> }> {
    const text = await this.#store.get(this.#kind, id);
    return { text, record: this.#keep(id, text) };
  }

  #decode(stored: Stored): RecordOf<K> {
    try {
      return decodeStored(this.#store, this.#kind, stored);
    } catch (error) {
      if (!this.#damaged.has(stored.place)) this.#log.error(messageOf(error));
      this.#damaged.add(stored.place);
      throw error;
    }
  }

  #keep(id: string, text: string | undefined): Maybe<K> {
    const place = this.#store.placeOf(this.#kind, id);
    const record = text === undefined ? undefined : this.#decode({ place, text });
    this.#damaged.delete(place);
    this.#set(id, record);
    return record;
  }

  #set(id: string, stored: Maybe<K>): void {
    const assumed = this.#assumed.get(id);
    if (assumed) assumed.stored = stored;
    let record = stored;
    for (const change of assumed?.changes ?? []) record = change(record);
    const before = this.peek(id);
    if (isDeepStrictEqual(record, before)) return;
    if (record) this.#records.set(id, record);
    else this.#records.delete(id);
    for (const listener of this.#listeners) listener(id, record, before);
  }
}
