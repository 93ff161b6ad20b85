import { BackdialError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { NewToken } from '../../control/store/store.js';
import type { Connection } from '../redis/connection.js';
import { Feed, type Follower, HEARTBEAT } from '../redis/feed.js';
import { type Change, batchesOf, fieldOf } from '../redis/hash.js';
import { DROP_TOMBSTONES, RESTORE, SWAP, versionOf, tailOf, textOf } from './versioned-value.js';

/**
 * After Redis loses data, how long this node waits for the others to write back records that it may
 * have missed.
 */
const RESTORE_WAIT = 2 * HEARTBEAT;

/** The last change to a hash that a node knows of. */
export type Position = [epoch: string, seq: number];

type Written = [value: string, seq: number];

/**
 * This node's copy of the records of one kind. If Redis loses records, they are written back from
 * the copy. The loss then does not lock devices out or undo a revocation.
 */
export class RecordCopy implements Follower {
  readonly feed: Feed;
  readonly values = new Map<string, string>();
  readonly #connection: Connection;
  readonly #name: string;
  readonly #log: Log;
  readonly #onChange: (id: string) => void;
  #settledAt = 0;
  /** The sequence number of this node's last write. The feed may not have delivered it yet. */
  #written = 0;
  /** The highest version that the feed has delivered. The copy has every change up to it. */
  #followedTo = 0;

  constructor(connection: Connection, name: string, log: Log, onChange: (id: string) => void) {
    this.feed = new Feed(connection, name, this);
    this.#connection = connection;
    this.#name = name;
    this.#log = log;
    this.#onChange = onChange;
  }

  get settled(): boolean {
    return performance.now() >= this.#settledAt;
  }

  /** The latest change that this node knows to exist. */
  get position(): Position {
    return [this.feed.epoch, Math.max(this.feed.seq, this.#written)];
  }

  /** Whether the copy holds every change up to another node's position. */
  covers([epoch, seq]: Position): boolean {
    return epoch === this.feed.epoch && seq <= this.feed.seq;
  }

  async get(id: string): Promise<string | undefined> {
    const known = this.values.get(id);
    const key = this.#connection.key(this.#name);
    const [epoch, value] = await this.#connection.run((r) => r.hmget(key, 'epoch', fieldOf(id)));
    if (!this.settled) throw restoring();
    // An older value in Redis means that data was lost. A missing value does not if our copy is a
    // tombstone, because Redis may have just dropped that.
    const older = versionOf(value) < versionOf(known) && (value ?? textOf(known)) !== undefined;
    if (epoch !== this.feed.epoch || older) throw this.#suspectLoss();
    if (typeof value === 'string') this.#learn(id, value);
    return textOf(this.values.get(id));
  }

  /**
   * Replaces a record if it is still `expected`. `added` is a new record in another hash, which is
   * written in the same atomic step.
   */
  async swap(
    id: string,
    expected: string | undefined,
    next: string | undefined,
    added?: NewToken & { to: RecordCopy },
  ): Promise<boolean> {
    if (!this.settled || added?.to.settled === false) throw restoring();
    const args = [this.feed.epoch, fieldOf(id), tailOf(expected), tailOf(next)];
    if (added) {
      const name = added.to.#name;
      args.push(this.#connection.key(name), this.#connection.channel(name), added.to.feed.epoch);
      args.push(fieldOf(added.id), tailOf(added.text));
    }
    const answer = await this.#connection.evaluate(SWAP, this.#name, args);
    if (answer === 'lost') throw this.#suspectLoss();
    if (answer === null) return false;
    const [own, other] = answer as [Written, Written];
    // Update the copy now, because Redis may crash before it publishes the change.
    this.#wrote(id, own);
    if (added) added.to.#wrote(added.id, other);
    return true;
  }

  async dropTombstones(age: number): Promise<void> {
    const removed = [...this.values].filter(([, value]) => textOf(value) === undefined);
    for (const batch of batchesOf(removed.map(([id]) => fieldOf(id)))) {
      await this.#connection.evaluate(DROP_TOMBSTONES, this.#name, [age * 1000, ...batch]);
    }
  }

  changed({ id, value }: Change): void {
    this.#followedTo = Math.max(this.#followedTo, versionOf(value));
    if (value !== undefined) this.#learn(id, value);
    else if (textOf(this.values.get(id)) === undefined) this.values.delete(id);
  }

  async reset(records: Map<string, string>, lost: boolean): Promise<void> {
    if (lost) [this.#settledAt, this.#written] = [Infinity, 0];
    for (const [id, value] of records) this.#learn(id, value);
    await this.#discardDropped(records);
    const newer = [...this.values].filter(
      ([id, own]) => versionOf(own) > versionOf(records.get(id)),
    );
    let restored = 0;
    for (const batch of batchesOf(newer)) {
      const args = batch.flatMap(([id, value]) => [fieldOf(id), value]);
      restored += (await this.#connection.evaluate(RESTORE, this.#name, args)) as number;
    }
    if (this.#settledAt !== Infinity && restored === 0) return;
    this.#settledAt = performance.now() + RESTORE_WAIT;
    const message = `Redis has lost ${this.#name}, and the nodes are writing them back from memory`;
    this.#log.error(`${message}; turn on its persistence, or a full restart will lose them`, {
      redis: this.#connection.address.shown,
      restored,
    });
  }

  /**
   * Removes from the copy the records whose tombstones Redis has dropped. Redis has not lost these.
   * A node that was disconnected for so long that it never saw the tombstone must not write the
   * record back.
   */
  async #discardDropped(records: Map<string, string>): Promise<void> {
    const key = this.#connection.key(this.#name);
    const dropped = Number(await this.#connection.run((redis) => redis.hget(key, 'dropped')));
    const sawAll = this.#followedTo >= dropped;
    for (const [id, own] of this.values) {
      if (records.has(id) || dropped === 0 || versionOf(own) > dropped) continue;
      if (sawAll && textOf(own) !== undefined) continue;
      this.values.delete(id);
      this.#onChange(id);
    }
    let latest = Math.max(this.#followedTo, dropped);
    for (const value of records.values()) latest = Math.max(latest, versionOf(value));
    this.#followedTo = latest;
  }

  #wrote(id: string, [value, seq]: Written): void {
    this.#written = Math.max(this.#written, seq);
    this.#learn(id, value);
  }

  #learn(id: string, value: string): void {
    const known = this.values.get(id);
    if (known === value || versionOf(known) > versionOf(value)) return;
    this.values.set(id, value);
    this.#onChange(id);
  }

  #suspectLoss(): BackdialError {
    this.feed.distrust();
    return restoring();
  }
}

function restoring(): BackdialError {
  const message = 'Redis has lost records, which the nodes are writing back; try again shortly';
  return new BackdialError('UNAVAILABLE', message);
}
