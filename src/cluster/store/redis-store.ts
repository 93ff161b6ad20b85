import { EventEmitter } from 'node:events';
import type { Log } from '../../base/log.js';
import {
  KINDS,
  type Kind,
  type NewToken,
  type Sharing,
  type SharingEvents,
  type Store,
  type Stored,
  UNFOLLOWED,
  type Withdrawal,
} from '../../control/store/store.js';
import type { RedisSettings } from '../redis/address.js';
import { Connection } from '../redis/connection.js';
import { HEARTBEAT } from '../redis/feed.js';
import { batchesOf, fieldOf, readHash } from '../redis/hash.js';
import type { Peers } from '../relay/peers.js';
import { SharedRun } from '../shared-run.js';
import { Freshness } from './freshness.js';
import { type Position, RecordCopy } from './record-copy.js';
import { RedisJournal } from './redis-journal.js';
import { SWAP, tailOf, textOf } from './versioned-value.js';

/** The kinds of record that each node keeps a copy of. */
const FOLLOWED = KINDS.filter((kind) => !UNFOLLOWED.includes(kind));

/** The store that the nodes of a cluster share: one hash for each kind of record. */
export class RedisStore implements Store, Sharing {
  readonly sharing: Sharing = this;
  readonly journal: RedisJournal;
  readonly #connection: Connection;
  readonly #log: Log;
  readonly #copies = new Map<Kind, RecordCopy>();
  readonly #events = new EventEmitter();
  readonly #freshness = new Freshness(
    () => this.#othersKnowNoMore(),
    () => this.#turnedStale(),
  );
  readonly #checks = new SharedRun(() => this.#check());
  #heartbeat: NodeJS.Timeout | undefined;
  /** Undefined in a program that only copies the store. */
  #peers: Peers | undefined;
  #caughtUp = true;
  #staleLogged = false;
  #wasAvailable = true;

  private constructor(connection: Connection, log: Log) {
    this.#connection = connection;
    this.#log = log;
    this.journal = new RedisJournal(connection);
    for (const kind of FOLLOWED) {
      const tell = (id: string): void => this.#emit('changed', kind, id);
      this.#copies.set(kind, new RecordCopy(connection, kind, log, tell));
    }
  }

  static async open(settings: RedisSettings, log: Log): Promise<RedisStore> {
    const store = new RedisStore(await Connection.open(settings), log);
    try {
      for (const { feed } of store.#copies.values()) await feed.start();
    } catch (error) {
      await store.close();
      throw error;
    }
    store.#heartbeat = setInterval(() => {
      store.#checks.request();
      store.#freshness.review();
    }, HEARTBEAT);
    store.#freshness.confirm(performance.now());
    return store;
  }

  get available(): boolean {
    const settled = [...this.#copies.values()].every((copy) => copy.settled);
    return this.#connection.ready && this.#caughtUp && settled && !this.stale;
  }

  get stale(): boolean {
    return this.#freshness.expired;
  }

  /** Connects the store to the other nodes, so that it can ask and answer them directly. */
  join(peers: Peers): void {
    this.#peers = peers;
    peers.answers = {
      positions: () => [...this.#copies.values()].map(({ position }) => position),
      withdraw: (withdrawals) => this.#emit('withdrawn', withdrawals),
    };
  }

  async *load(kind: Kind): AsyncGenerator<Stored[]> {
    const copy = this.#copies.get(kind);
    await copy?.feed.catchUp();
    const values = copy?.values ?? (await readHash(this.#connection, kind));
    for (const batch of batchesOf([...values])) {
      yield batch.flatMap(([id, value]) => {
        const text = textOf(value);
        return text === undefined ? [] : { place: this.placeOf(kind, id), text };
      });
      // Yield to the event loop, so that loading a large store does not block links or the
      // heartbeat.
      await new Promise(setImmediate);
    }
  }

  placeOf(kind: Kind, id: string): string {
    return `${fieldOf(id)} of the Redis hash ${this.#connection.key(kind)}`;
  }

  async get(kind: Kind, id: string): Promise<string | undefined> {
    const copy = this.#copies.get(kind);
    const key = this.#connection.key(kind);
    if (!copy) return textOf(await this.#connection.run((redis) => redis.hget(key, fieldOf(id))));
    return copy.get(id);
  }

  async swap(
    kind: Kind,
    id: string,
    expected: string | undefined,
    next: string | undefined,
    token?: NewToken,
  ): Promise<boolean> {
    const copy = this.#copies.get(kind);
    const to = this.#copies.get('tokens') as RecordCopy;
    if (copy) return copy.swap(id, expected, next, token && { ...token, to });
    const args = ['', fieldOf(id), tailOf(expected), tailOf(next)];
    return (await this.#connection.evaluate(SWAP, kind, args)) !== null;
  }

  on<E extends keyof SharingEvents>(event: E, listener: (...args: SharingEvents[E]) => void): void {
    this.#events.on(event, listener as (...args: unknown[]) => void);
  }

  latest(kind: Kind, id: string): string | undefined {
    return textOf(this.#copies.get(kind)?.values.get(id));
  }

  async catchUp(kind: Kind): Promise<void> {
    await this.#copies.get(kind)?.feed.catchUp();
  }

  async announce(withdrawals: Withdrawal[]): Promise<void> {
    await this.#peers?.withdraw(withdrawals);
  }

  async dropTombstones(age: number): Promise<void> {
    for (const copy of this.#copies.values()) await copy.dropTombstones(age);
  }

  close(): Promise<void> {
    clearInterval(this.#heartbeat);
    this.journal.close();
    this.#events.removeAllListeners();
    this.#connection.close();
    return Promise.resolve();
  }

  #emit<E extends keyof SharingEvents>(event: E, ...args: SharingEvents[E]): void {
    this.#events.emit(event, ...args);
  }

  async #check(): Promise<void> {
    const began = performance.now();
    if (this.#peers) await this.#connection.checkRole();
    const checks = await Promise.allSettled(FOLLOWED.map((kind) => this.catchUp(kind)));
    this.#caughtUp = checks.every(({ status }) => status === 'fulfilled');
    if (this.#caughtUp) {
      this.#freshness.confirm(began);
      this.#staleLogged = false;
    }
    const { available } = this;
    if (available && !this.#wasAvailable) {
      this.#log.info('Redis is in use again', { redis: this.#connection.address.shown });
    }
    this.#wasAvailable = available;
  }

  async #othersKnowNoMore(): Promise<boolean> {
    const copies = [...this.#copies.values()];
    // A node of an older release has no position in the kinds that were added later.
    const covered = (theirs: Position[]): boolean =>
      copies.every((copy, at) => theirs[at] === undefined || copy.covers(theirs[at]));
    const all = this.#peers ? await this.#peers.positions() : [];
    return all?.every(covered) ?? false;
  }

  #turnedStale(): void {
    if (!this.#staleLogged) {
      const message = 'this node is cut off from Redis, and may have missed a revocation';
      this.#log.error(`${message}; it ends its links and refuses calls until Redis is back`, {
        redis: this.#connection.address.shown,
      });
    }
    this.#staleLogged = true;
    this.#emit('stale');
  }
}
