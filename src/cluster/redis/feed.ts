import { SharedRun } from '../shared-run.js';
import { type Connection, type Subscriber, script } from './connection.js';
import { type Change, PRELUDE, parseChange, readHash } from './hash.js';

/** How often a node renews its lease, and asks whether it has missed a change. */
export const HEARTBEAT = 1000;
/** A change that has been made and does not arrive for this long will not. */
const PATIENCE = 500;

const BEGIN = script(`${PRELUDE} return { epoch(), redis.call('HGET', hash, 'seq') }`);

export interface Follower {
  /** The whole hash. With `lost`, Redis has forgotten changes that it once had. */
  reset(records: Map<string, string>, lost: boolean): Promise<void> | void;
  changed(change: Change): void;
}

type Head = [epoch: string | null, seq: string | null];

/** Tells a follower of every change to a hash, and of the whole again when one went unheard. */
export class Feed implements Subscriber {
  /** That of the hash as the follower knows it. */
  epoch = '';
  readonly #connection: Connection;
  readonly #name: string;
  readonly #follower: Follower;
  readonly #checks = new SharedRun(() => this.#check());
  #seq = 0;
  #stale = true;
  /** The changes that arrive while the hash is being read. */
  #held: Change[] | undefined;
  #awaited: { seq: number; wake: () => void } | undefined;

  constructor(connection: Connection, name: string, follower: Follower) {
    this.#connection = connection;
    this.#name = name;
    this.#follower = follower;
  }

  /** The number of the last change that the follower has heard of, with none missed before it. */
  get seq(): number {
    return this.#seq;
  }

  async start(): Promise<void> {
    await this.#connection.subscribe(this.#name, this);
    await this.catchUp();
  }

  /** Resolves once the follower has heard of every change that was made before this call. */
  catchUp(): Promise<void> {
    return this.#checks.run();
  }

  /** Has the whole hash read again. */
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
    if (change && this.#held) this.#held.push(change);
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

  /** Says whether messages alone have brought the follower up to date. */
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
      // After a stall of this process, timers run before sockets are read: read first, then judge.
      const timer = setTimeout(() => setImmediate(wake), PATIENCE).unref();
      this.#awaited = { seq, wake };
    });
  }

  async #read(): Promise<void> {
    const held: Change[] = (this.#held = []);
    this.#stale = false;
    try {
      const [epoch, first, records] = await this.#snapshot();
      const lost = this.epoch !== '' && (epoch !== this.epoch || first < this.#seq);
      // Laid over the snapshot, so that the follower is not taken back through states it has seen.
      let seq = first;
      for (const change of held) {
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
      this.#held = undefined;
    }
    for (const change of held) this.#apply(change);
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
