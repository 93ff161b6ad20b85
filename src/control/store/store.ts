import type { Journal } from './journal.js';

/**
 * The kinds of record that a server keeps. A new kind needs its name here, and its schema in
 * `records.ts`. Add it at the end, because the nodes of a cluster compare kinds in this order.
 */
export const KINDS = [
  'tokens',
  'devices',
  'sightings',
  'publications',
  'acme',
  'certificates',
  'signins',
] as const;

export type Kind = (typeof KINDS)[number];

/**
 * The kinds whose changes a shared store does not report to other servers. Last-seen records are
 * large, and each node sees agents connect and disconnect anyway. Sign-ins are always read afresh.
 */
export const UNFOLLOWED: readonly Kind[] = ['sightings', 'signins'];

export interface Stored {
  /** The record's location, written so that a person can find it. */
  place: string;
  text: string;
}

/** The record of a token that the store does not have yet. */
export interface NewToken {
  id: string;
  text: string;
}

/** A change that only removes rights. It is therefore safe to apply before it is stored. */
export type Withdrawal =
  | { type: 'revoke'; id: string }
  | { type: 'untag'; id: string; tags: string[] }
  | { type: 'forget'; id: string };

export interface SharingEvents {
  /** A record was written or removed, here or by another server. */
  changed: [kind: Kind, id: string];
  /** This server may have missed changes, and cannot catch up. The event repeats until it can. */
  stale: [];
  /** Another server could not store these withdrawals, and has sent them directly. */
  withdrawn: [withdrawals: Withdrawal[]];
}

/** The extra features of a store that several servers write to. */
export interface Sharing {
  /** Whether the store can be read now. */
  readonly available: boolean;
  /** Whether too much time has passed since this server last confirmed that it missed no change. */
  readonly stale: boolean;
  on<E extends keyof SharingEvents>(event: E, listener: (...args: SharingEvents[E]) => void): void;
  /** The latest text of a followed record that this server has received. */
  latest(kind: Kind, id: string): string | undefined;
  /** Resolves once `changed` has been emitted for every change that was made before this call. */
  catchUp(kind: Kind): Promise<void>;
  /** Sends withdrawals directly to the other servers, without using the store. It never rejects. */
  announce(withdrawals: Withdrawal[]): Promise<void>;
  /** Drops the tombstones of records that were removed more than `age` milliseconds ago. */
  dropTombstones(age: number): Promise<void>;
}

/** Keeps records as text. It rejects with UNAVAILABLE when it cannot be reached. */
export interface Store {
  /** Reads all records of a kind, in batches. */
  load(kind: Kind): AsyncIterable<Stored[]>;
  placeOf(kind: Kind, id: string): string;
  get(kind: Kind, id: string): Promise<string | undefined>;
  /**
   * Replaces a record if it is still `expected`, and returns whether it did. `undefined` means no
   * record. Once this has resolved, the write survives a crash. For a device record, `token` is
   * created in the same step, and nothing is written if that token exists. A crash may leave the
   * device without the token, but never the token without the device.
   */
  swap(
    kind: Kind,
    id: string,
    expected: string | undefined,
    next: string | undefined,
    token?: NewToken,
  ): Promise<boolean>;
  readonly sharing?: Sharing;
  /** The jobs. */
  readonly journal: Journal;
  close(): Promise<void>;
}
