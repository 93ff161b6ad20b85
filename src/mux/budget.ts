import { BackdialError } from '../base/errors.js';

/**
 * The memory that each link or token may use even when the budget is full, so that others cannot
 * starve it.
 */
const GUARANTEED = 1024 * 1024;
/** Together, those guarantees may exceed the limit by this fraction of it, or by MIN_RESERVE. */
const RESERVE = 1 / 4;
const MIN_RESERVE = 4 * GUARANTEED;

/** Something that uses memory from a shared budget: a link, a request or a stream. */
export interface Holder {
  /** Frees the largest thing that it has in memory, by failing that piece of work. */
  evict(): void;
}

/**
 * Counts memory against a limit. Budgets form a tree. The root belongs to a server or an agent, and
 * each leaf belongs to a `Holder`. A budget in between groups the holders of one token or, one
 * level lower, of one login with that token.
 *
 * It keeps two separate counts: the bytes that are buffered, and the bytes by which receive windows
 * have been allowed to grow.
 */
export class Budget {
  /** When memory must be freed, take it from the oldest child instead of the largest. */
  evictsOldest = false;
  readonly #limit: number;
  readonly #holder: Holder | undefined;
  #parent: Budget | undefined;
  #buffered = 0;
  /** Bytes that count against this limit, but are charged to the root through another budget. */
  #hosted = 0;
  /** The part of #buffered that is in children which are leaves, and so belong to no group. */
  #ungrouped = 0;
  #promised = 0;
  /** An upper bound on the size of any child. It lets the search for the largest stop early. */
  #ceiling = 0;
  // The children that have bytes charged, oldest first. It is a linked list, so that adding or
  // removing one allocates nothing.
  #first: Budget | undefined;
  #last: Budget | undefined;
  #previous: Budget | undefined;
  #next: Budget | undefined;

  constructor(limit: number, parent?: Budget, holder?: Holder) {
    this.#limit = limit;
    this.#parent = parent;
    this.#holder = holder;
  }

  /** The ancestor that is a direct child of the root. That may be this budget itself. */
  get branch(): Budget {
    const parent = this.#parent;
    return parent && parent.#parent ? parent.branch : this;
  }

  /** Whether this budget is over its own limit. Its parent is not considered. */
  get overLimit(): boolean {
    return this.#buffered + this.#hosted > this.#limit;
  }

  /** Whether the root of the tree holds over half of its limit. */
  get halfSpent(): boolean {
    return this.#parent ? this.#parent.halfSpent : this.#buffered > this.#limit / 2;
  }

  /** Counts bytes as buffered. A negative number releases them. */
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

  /** Moves this budget, with the bytes charged to it, to another parent. */
  moveTo(parent: Budget): void {
    if (parent === this.#parent) return;
    const held = this.#buffered;
    this.charge(-held);
    this.#parent = parent;
    this.charge(held);
  }

  /**
   * Returns whether the bytes that are charged fit. If the root is over its limit, this first frees
   * memory from the largest holder in the group that uses the most. A heavy user therefore cannot
   * starve the others.
   */
  makeRoom(): boolean {
    if (this.overLimit) return false;
    const { branch } = this;
    const root = branch.#parent;
    while (root?.overLimit) {
      const reserve = Math.max(root.#limit * RESERVE, MIN_RESERVE);
      if (branch.#buffered <= GUARANTEED && root.#buffered <= root.#limit + reserve) break;
      let victim = root.#choose(branch);
      // The links of all devices are compared with a token as if they were one group, because one
      // token can enrol many devices.
      if (!victim.#holder && root.#ungrouped > victim.#buffered) victim = root.#largestUngrouped();
      while (!victim.#holder && victim.#first) victim = victim.#choose(this.#within(victim));
      if (victim === this) return false;
      const before = victim.#buffered;
      victim.#holder?.evict();
      if (victim.#buffered >= before) return false;
    }
    return true;
  }

  /**
   * Reserves up to `bytes` for the growth of a receive window, and returns the amount granted. All
   * such growth together may use half of the limit. A negative number releases it.
   */
  promise(bytes: number): number {
    const own = Math.min(bytes, Math.floor(this.#limit / 2) - this.#promised);
    const granted = this.#parent ? this.#parent.promise(own) : own;
    this.#promised += granted;
    return granted;
  }

  /** Picks the child that must free memory. In a tie, it picks the one that asks for room. */
  #choose(asking: Budget | undefined): Budget {
    if (this.evictsOldest) return this.#first ?? this;
    let largest = asking ?? this.#first ?? this;
    for (let child = this.#first; child && largest.#buffered < this.#ceiling; child = child.#next) {
      if (child.#buffered > largest.#buffered) largest = child;
    }
    this.#ceiling = largest.#buffered;
    return largest;
  }

  /** The direct child of `group` that is this budget or its ancestor, if there is one. */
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
 * The error for work that is failed to free memory. It has no stack trace. The trace would refer to
 * the code that asked for room, and would keep that code's memory alive after its own work had been
 * failed too.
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
