import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Facts } from '../../protocol/facts.js';
import type { Table } from '../store/table.js';

const WRITE_DELAY = 1000;
/** The least time between two writes of one device's facts. */
const WRITE_INTERVAL = 30_000;
/** How long a server that is stopping goes on storing facts, and how many it stores at once. */
const CLOSE_TIME = 3000;
const CLOSE_WRITES = 8;

/**
 * Keeps the facts on devices' records up to date. They are stored in the background, one device at
 * a time, so that admitting agents never waits for the store.
 */
export class FactsTracker {
  readonly #devices: Table<'devices'>;
  readonly #log: Log;
  /** The latest facts that are not stored yet. `undefined` means that the device now has none. */
  readonly #unwritten = new Map<string, Facts | undefined>();
  /** The `performance.now()` before which each device's facts are not written again. */
  readonly #notBefore = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<void> | undefined;
  #closed = false;

  constructor(devices: Table<'devices'>, log: Log) {
    this.#devices = devices;
    this.#log = log;
  }

  get(id: string): Facts | undefined {
    return this.#unwritten.has(id) ? this.#unwritten.get(id) : this.#devices.peek(id)?.facts;
  }

  isUnwritten(id: string): boolean {
    return this.#unwritten.has(id);
  }

  /** Notes the facts of a link on this server. */
  note(id: string, facts: Facts | undefined): void {
    const record = this.#devices.peek(id);
    if (!record || isDeepStrictEqual(facts, record.facts)) this.drop(id);
    else this.#unwritten.set(id, facts);
    this.#schedule();
  }

  /** Drops facts that are not stored yet, as when the device has linked to another node. */
  drop(id: string): void {
    this.#unwritten.delete(id);
  }

  forget(id: string): void {
    this.drop(id);
    this.#notBefore.delete(id);
  }

  /** Stores what it can in a short time. A device reports its facts again on its next link. */
  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await this.#writing;
    const end = performance.now() + CLOSE_TIME;
    const ids = [...this.#unwritten.keys()].values();
    const work = async (): Promise<void> => {
      for (const id of ids) if (performance.now() < end) await this.#write(id);
    };
    await Promise.all(Array.from({ length: CLOSE_WRITES }, work));
  }

  #schedule(): void {
    if (this.#closed || this.#timer || this.#unwritten.size === 0) return;
    this.#timer = setTimeout(() => {
      this.#writing = this.#writeDue().then(() => {
        this.#timer = undefined;
        this.#schedule();
      });
    }, WRITE_DELAY).unref();
  }

  async #writeDue(): Promise<void> {
    for (const id of [...this.#unwritten.keys()]) {
      if (this.#closed) return;
      if (performance.now() >= (this.#notBefore.get(id) ?? 0)) await this.#write(id);
    }
  }

  async #write(id: string): Promise<void> {
    if (!this.#unwritten.has(id)) return;
    this.#notBefore.set(id, performance.now() + WRITE_INTERVAL);
    try {
      let facts: Facts | undefined;
      await this.#devices.update(id, (now) => {
        facts = this.#unwritten.get(id);
        // Never create a record: the device may have been forgotten.
        if (!now || !this.#unwritten.has(id) || isDeepStrictEqual(facts, now.facts)) return now;
        return { ...now, facts };
      });
      if (this.#unwritten.get(id) === facts) this.drop(id);
    } catch (error) {
      // The facts stay in the queue, and are tried again after the interval.
      this.#log.debug("could not store a device's facts", { id, reason: messageOf(error) });
    }
  }
}
