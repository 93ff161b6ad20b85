/** The kinds of record that a server keeps. */
export const KINDS = ['tokens', 'devices', 'sightings'] as const;

export type Kind = (typeof KINDS)[number];

export interface Stored {
  /** Where the record is, in words that let a person find it. */
  place: string;
  text: string;
}

/** The record of a token that the store does not have yet. */
export interface NewToken {
  id: string;
  text: string;
}

/** A change that only takes rights away, so it may take effect before it is stored. */
export type Withdrawal =
  | { type: 'revoke'; id: string }
  | { type: 'untag'; id: string; tags: string[] }
  | { type: 'forget'; id: string };

export interface SharingEvents {
  /** A record was written or removed, here or by another server. */
  changed: [kind: Kind, id: string];
  /** This server may have missed changes, and cannot catch up. It is repeated while that lasts. */
  stale: [];
  /** Another server could not store these. */
  withdrawn: [withdrawals: Withdrawal[]];
}

/** What a store has in addition when other servers write to it too. */
export interface Sharing {
  /** Whether it can be read now. */
  readonly available: boolean;
  /** Whether it is too long since this server last knew that it had missed no change. */
  readonly stale: boolean;
  on<E extends keyof SharingEvents>(event: E, listener: (...args: SharingEvents[E]) => void): void;
  /** The latest text of a token or a device that this server has heard of. */
  latest(kind: Kind, id: string): string | undefined;
  /** Resolves once `changed` has been emitted for every change that was made before this call. */
  catchUp(kind: Kind): Promise<void>;
  /** Tells the other servers, without the store. It never rejects. */
  announce(withdrawals: Withdrawal[]): Promise<void>;
  /** Drops what is left of the records that were removed more than `age` milliseconds ago. */
  dropTombstones(age: number): Promise<void>;
}

/** Keeps records as text. It rejects with UNAVAILABLE when it cannot be reached. */
export interface Store {
  /** Every record of a kind, some at a time. */
  load(kind: Kind): AsyncIterable<Stored[]>;
  placeOf(kind: Kind, id: string): string;
  get(kind: Kind, id: string): Promise<string | undefined>;
  /**
   * Replaces a record if it is still `expected`, and says whether it was. `undefined` stands for
   * no record. Once this has resolved, the write survives a crash.
   *
   * With a device, `token` is created in the same step, and nothing is written if it exists. A crash
   * may leave the device without the token, but never the token without the device.
   */
  swap(
    kind: Kind,
    id: string,
    expected: string | undefined,
    next: string | undefined,
    token?: NewToken,
  ): Promise<boolean>;
  readonly sharing?: Sharing;
  close(): Promise<void>;
}
