import { randomUUID } from 'node:crypto';
import { FORMAT, type RecordOf } from '../store/records.js';
import type { Table } from '../store/table.js';
import type { Challenge } from './client.js';
import { createKey } from './x509.js';

type AccountRecord = RecordOf<'acme'>;

/** How long an order may take, in milliseconds. */
export const ORDER_TIMEOUT = 120_000;
/** How long the others wait for a node that died during an order. It allows for clocks that differ. */
const LEASE = ORDER_TIMEOUT + 30_000;

/**
 * The stored account at one CA. Its record also holds a lease, which lets one node order at a time,
 * and that node's challenge, because the CA may ask any node for it.
 */
export class Account {
  readonly #table: Table<'acme'>;
  readonly #id: string;
  readonly #shared: boolean;
  readonly #holder = randomUUID();

  constructor(table: Table<'acme'>, directory: string, shared: boolean) {
    this.#table = table;
    this.#id = directory;
    this.#shared = shared;
  }

  /** The time before which this node may not order. */
  get freeAt(): number {
    return this.#freeAt(this.#table.peek(this.#id));
  }

  /** The time before which the CA wants no requests. */
  get pausedUntil(): number {
    return Date.parse(this.#table.peek(this.#id)?.notBefore ?? '') || 0;
  }

  /** The pending challenge, as far as this node has heard of it. */
  get challenge(): Challenge | undefined {
    return this.#table.peek(this.#id)?.lease?.challenge;
  }

  /** Like `challenge`, but it asks a shared store, since the CA may be quicker than its news. */
  async currentChallenge(): Promise<Challenge | undefined> {
    await this.#table.fresh(this.#id).catch(() => undefined);
    return this.challenge;
  }

  /** Takes the lease, and returns the account's key. Returns undefined if it is not our turn. */
  async acquire(): Promise<string | undefined> {
    const record = await this.#table.update(this.#id, (now) => {
      if (this.#freeAt(now) > Date.now()) return now;
      const lease = { holder: this.#holder, until: new Date(Date.now() + LEASE).toISOString() };
      return { version: FORMAT, id: this.#id, key: now?.key ?? createKey(), lease };
    });
    return this.#freeAt(record) <= Date.now() && record?.lease?.holder === this.#holder
      ? record.key
      : undefined;
  }

  async present(challenge: Challenge): Promise<void> {
    await this.#table.update(this.#id, (now) => {
      if (now?.lease?.holder !== this.#holder) throw new Error('another node took over the order');
      return { ...now, lease: { ...now.lease, challenge } };
    });
  }

  /** Gives up the lease. No node orders for the next `pause` milliseconds. */
  async release(pause: number): Promise<void> {
    const notBefore = pause > 0 ? new Date(Date.now() + pause).toISOString() : undefined;
    await this.#table.update(this.#id, (now) =>
      now?.lease?.holder === this.#holder ? { ...now, lease: undefined, notBefore } : now,
    );
  }

  #freeAt(record: AccountRecord | undefined): number {
    const { lease, notBefore } = record ?? {};
    // On a single server, a lease of another process is left over from a crash.
    const held = lease && this.#shared && lease.holder !== this.#holder;
    return Math.max(held ? Date.parse(lease.until) : 0, notBefore ? Date.parse(notBefore) : 0);
  }
}
