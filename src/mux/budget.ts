import { BackdialError } from '../base/errors.js';

/** What a link or a token may hold even when the budget is spent, so that others cannot starve it. */
const GUARANTEED = 1024 * 1024;
/** All those guarantees together may pass the limit by this part of it, or by MIN_RESERVE. */
const RESERVE = 1 / 4;
const MIN_RESERVE = 4 * GUARANTEED;

/** Whatever draws on a shared budget: a link, a request or a stream. */
export interface Holder {
  /** Gives up the largest thing that it holds. */
  shed(): void;
}

/**
 * A count of memory, in a tree. The root is a server or an agent, and the leaves have holders. A
 * budget in between groups the holders of one token or, below that, of one of its logins.
 * It counts the bytes that are buffered and,
 * apart from those, the window growth that has been promised.
 */
export class Budget {
  /** Makes the oldest child pay, and not the largest. */
  oldestPays = false;
  readonly #limit: number;
  readonly #holder: Holder | undefined;
  #parent: Budget | undefined;
  #buffered = 0;
  /** Bytes that count against this limit, but reach the root through another budget. */
  #hosted = 0;
  /** The part of #buffered that children with holders of their own have, in no group. */
  #ungrouped = 0;
  #promised = 0;
  /** No child holds more than this, so the search for the largest can often stop early. */
  #ceiling = 0;
  // The children that hold something, oldest first. A linked list costs a call no allocation.
  #first: Budget | undefined;
  #last: Budget | undefined;
  #previous: Budget | undefined;
  #next: Budget | undefined;

  constructor(limit: number, parent?: Budget, holder?: Holder) {
    this.#limit = limit;
    this.#parent = parent;
    this.#holder = holder;
  }

  /** The child of the root that this belongs to, which may be itself. */
  get branch(): Budget {
    const parent = this.#parent;
    return parent && parent.#parent ? parent.branch : this;
  }

  /** Whether its own limit is passed, whatever the state of its parent. */
  get overLimit(): boolean {
    return this.#buffered + this.#hosted > this.#limit;
  }

  /** Counts bytes as buffered; a negative number gives them back. */
  charge(bytes: number): void {
    if (bytes === 0) return;
    const wasEmpty = this.#buffered === 0;
    this.#buffered += bytes;
    const parent = this.#parent;
    if (!parent) return;
    if (wasEmpty) parent.#append(this);
    else if (this.#buffered === 0) parent.#remove(this);
    if (this.#buffered > parent.#ceiling) parent.#ceiling = this.#buffered;
    if (this.#holder) parent.#ungrouped += bytes;
    parent.charge(bytes);
  }

  /** Counts bytes against this limit only, because they are charged to another budget. */
  host(bytes: number): void {
    this.#hosted += bytes;
  }

  /** Takes what it holds to another parent. */
  moveTo(parent: Budget): void {
    if (parent === this.#parent) return;
    const held = this.#buffered;
    this.charge(-held);
    this.#parent = parent;
    this.charge(held);
  }

  /**
   * Says whether what is charged fits. When the root is spent, the largest holder of the group that
   * holds the most pays, so that whoever filled it cannot keep the others out.
   */
  makeRoom(): boolean {
    if (this.overLimit) return false;
    const { branch } = this;
    const root = branch.#parent;
    while (root?.overLimit) {
      const reserve = Math.max(root.#limit * RESERVE, MIN_RESERVE);
      if (branch.#buffered <= GUARANTEED && root.#buffered <= root.#limit + reserve) break;
      let payer = root.#choose(branch);
      // Devices' links compete with a token as one group, since one token can enrol many devices.
      if (!payer.#holder && root.#ungrouped > payer.#buffered) payer = root.#largestUngrouped();
      while (!payer.#holder && payer.#first) payer = payer.#choose(this.#within(payer));
      if (payer === this) return false;
      const before = payer.#buffered;
      payer.#holder?.shed();
      if (payer.#buffered >= before) return false;
    }
    return true;
  }

  /** Promises up to `bytes` of growth, from half the limit. A negative number gives it back. */
  promise(bytes: number): number {
    const own = Math.min(bytes, Math.floor(this.#limit / 2) - this.#promised);
    const granted = this.#parent ? this.#parent.promise(own) : own;
    this.#promised += granted;
    return granted;
  }

  /** The child that has to pay. In a tie, that is the one that asks. */
  #choose(asking: Budget | undefined): Budget {
    if (this.oldestPays) return this.#first ?? this;
    let largest = asking ?? this.#first ?? this;
    for (let child = this.#first; child && largest.#buffered < this.#ceiling; child = child.#next) {
      if (child.#buffered > largest.#buffered) largest = child;
    }
    this.#ceiling = largest.#buffered;
    return largest;
  }

  /** The child of `group` that this belongs to, if there is one. */
  #within(group: Budget): Budget | undefined {
    const parent = this.#parent;
    return parent === group ? this : parent && parent.#within(group);
  }

  #largestUngrouped(): Budget {
    let largest: Budget | undefined;
    for (let child = this.#first; child; child = child.#next) {
      if (child.#holder && (!largest || child.#buffered > largest.#buffered)) largest = child;
    }
    return largest ?? this;
  }

  #append(child: Budget): void {
    child.#previous = this.#last;
    if (this.#last) this.#last.#next = child;
    else this.#first = child;
    this.#last = child;
  }

  #remove(child: Budget): void {
    if (child.#previous) child.#previous.#next = child.#next;
    else this.#first = child.#next;
    if (child.#next) child.#next.#previous = child.#previous;
    else this.#last = child.#previous;
    child.#previous = child.#next = undefined;
  }
}

/**
 * It has no stack trace. The frames would be those of whoever asked for room, and would keep that
 * one's memory alive after it has been given up in turn.
 */
export function overBudget(): BackdialError {
  const limits = 'limits.linkBufferBytes, limits.serverBufferBytes';
  const { stackTraceLimit } = Error;
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', 0);
  const error = new BackdialError('LIMIT_EXCEEDED', `too much is buffered (${limits})`);
  Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  return error;
}
