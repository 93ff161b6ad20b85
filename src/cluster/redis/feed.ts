import { SharedRun } from '../shared-run.js';
import { type Connection, type Subscriber, script } from './connection.js';
import { type Change, PRELUDE, parseChange, readHash } from './hash.js';

/** How often a node renews its lease and checks whether it has missed a change. */
export const HEARTBEAT = 1000;
/** A change counts as missed if its message has not arrived after this many milliseconds. */
const MESSAGE_TIMEOUT = 500;

const BEGIN = script(`${PRELUDE} return { epoch(), redis.call('HGET', hash, 'seq') }`);

export interface Follower {
  /**
   * Receives all records of the hash. `lost` means that Redis has lost changes that it once had.
   */
  reset(records: Map<string, string>, lost: boolean): Promise<void> | void;
  changed(change: Change): void;
}

type Head = [epoch: string | null, seq: string | null];

/**
 * Passes every change of a Redis hash to a follower. If a change is missed, it reads the whole hash
 * again and passes that.
 */
export class Feed implements Subscriber {
  /** The epoch of the hash that the follower has a copy of. */
  epoch = '';
  readonly #connection: Connection;
  readonly #name: string;
  readonly #follower: Follower;
  readonly #checks = new SharedRun(() => this.#check());
  #seq = 0;
  #stale = true;
  /** The changes that arrive while the hash is being read. */
  #buffered: Change[] | undefined;
  #awaited: { seq: number; wake: () => void } | undefined;

  constructor(connection: Connection, name: string, follower: Follower) {
    this.#connection = connection;
    this.#name = name;
    this.#follower = follower;
  }

  /** The number of the last change that the follower received. It has all earlier ones too. */
  get seq(): number {
    return this.#seq;
  }

  async start(): Promise<void> {
    await this.#connection.subscribe(this.#name, this);
    await this.catchUp();
  }

  /** Resolves when the follower has received every change that was made before this call. */
  catchUp(): Promise<void> {
    return this.#checks.run();
  }

  /** Marks the follower's copy as stale, so that the whole hash is read again. */
  distrust(): void {
    this.#stale = true;
    this.#awaited?.wake();
    this.#checks.request();
  }

  reconnected(): void {
    this.distrust();
  }

  message(text: string): void {
    const change = parseChange(text);
    if (change && this.#buffered) this.#buffered.push(change);
    else if (change) this.#apply(change);
  }

  #apply(change: Change): void {
    if (this.#stale || (change.epoch === this.epoch && change.seq <= this.#seq)) return;
    if (change.epoch !== this.epoch || change.seq !== this.#seq + 1) {
      this.distrust();
      return;
    }
    this.#seq = change.seq;
    this.#follower.changed(change);
    if (change.seq === this.#awaited?.seq) this.#awaited.wake();
  }

  async #check(): Promise<void> {
    if (this.#stale || !(await this.#reachHead())) await this.#read();
  }

  /**
   * Waits for the messages up to the latest change. Returns false if the hash must be read again.
   */
  async #reachHead(): Promise<boolean> {
    const before = this.#seq;
    const [epoch, head] = await this.#head();
    const seq = Number(head);
    if (epoch !== this.epoch || seq < before) return false;
    while (this.#seq < seq && !this.#stale) {
      const reached = this.#seq;
      await this.#arrival(seq);
      if (this.#seq > reached) continue;
      this.#connection.resubscribe();
      return false;
    }
    return !this.#stale;
  }

  async #head(): Promise<Head> {
    const key = this.#connection.key(this.#name);
    return (await this.#connection.run((redis) => redis.hmget(key, 'epoch', 'seq'))) as Head;
  }

  #arrival(seq: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        if (this.#awaited?.wake === wake) this.#awaited = undefined;
        resolve();
      };
      // After this process stalls, timers run before sockets are read. `setImmediate` lets a
      // message that is waiting be read first.
      const timer = setTimeout(() => setImmediate(wake), MESSAGE_TIMEOUT).unref();
      this.#awaited = { seq, wake };
    });
  }

  async #read(): Promise<void> {
    const buffered: Change[] = (this.#buffered = []);
    this.#stale = false;
    try {
      const [epoch, first, records] = await this.#snapshot();
      const lost = this.epoch !== '' && (epoch !== this.epoch || first < this.#seq);
      // Apply the buffered changes to the snapshot, so that the follower never goes back to an
      // older state.
      let seq = first;
      for (const change of buffered) {
        if (change.epoch !== epoch || change.seq !== seq + 1) continue;
        seq++;
        if (change.value === undefined) records.delete(change.id);
        else records.set(change.id, change.value);
      }
      await this.#follower.reset(records, lost);
      [this.epoch, this.#seq] = [epoch, seq];
    } catch (error) {
      this.#stale = true;
      throw error;
    } finally {
      this.#buffered = undefined;
    }
    for (const change of buffered) this.#apply(change);
  }

  async #snapshot(): Promise<[epoch: string, seq: number, records: Map<string, string>]> {
    for (;;) {
      const [epoch, seq] = (await this.#connection.evaluate(BEGIN, this.#name)) as [
        string,
        unknown,
      ];
      const records = await readHash(this.#connection, this.#name);
      if ((await this.#head())[0] === epoch) return [epoch, Number(seq), records];
    }
  }
}
