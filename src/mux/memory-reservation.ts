import type { BackdialError } from '../base/errors.js';
import { Budget, type Holder, overBudget } from './budget.js';

/**
 * Counts memory that belongs to no stream, such as an HTTP body, against a shared budget. Half of
 * such a buffer is useless, so when memory runs out the reservation is evicted, and its owner must
 * drop all of it.
 */
export class MemoryReservation implements Holder {
  /** Why the reservation was evicted, if it has been. */
  failure: BackdialError | undefined;
  readonly #budget: Budget;
  readonly #base: number;
  #listeners: ((error: BackdialError) => void)[] | undefined;
  #charged = 0;
  #ended = false;

  /** `base` is the fixed memory cost of the owner. If even that does not fit, `failure` is set. */
  constructor(parent: Budget | undefined, base = 0) {
    this.#budget = new Budget(Infinity, parent, this);
    this.#base = base;
    this.add(base);
  }

  /** The group that this reservation counts towards. On a server, that is its token's budget. */
  get group(): Budget {
    return this.#budget.branch;
  }

  /** Calls `listener` on eviction, or at once if that has happened. It must free the memory. */
  onEvict(listener: (error: BackdialError) => void): void {
    if (this.failure) listener(this.failure);
    else (this.#listeners ??= []).push(listener);
  }

  /** Sets the size, not counting the base. If that does not fit, the reservation is evicted. */
  set(size: number): void {
    this.add(this.#base + size - this.#charged);
  }

  /** Adds bytes, or releases them if negative. If they do not fit, the reservation is evicted. */
  add(bytes: number): void {
    this.charge(bytes);
    if (bytes > 0 && !this.makeRoom()) this.evict();
  }

  /** Like `add`, but it throws if the reservation is evicted. Call it before using the memory. */
  reserve(bytes: number): void {
    this.add(bytes);
    if (this.failure) throw this.failure;
  }

  /** Returns a function that sets the size of one part, for a reservation with several users. */
  part(): (size: number) => void {
    let held = 0;
    return (size) => {
      const change = size - held;
      held = size;
      this.add(change);
    };
  }

  /** Counts bytes without evicting anything. The caller must call `makeRoom` when that is safe. */
  charge(bytes: number): void {
    if (this.#ended) return;
    // Whole numbers, so that the sums come back to exactly zero.
    const change = Math.max(Math.trunc(bytes), -this.#charged);
    this.#charged += change;
    this.#budget.charge(change);
  }

  makeRoom(): boolean {
    return this.#ended || this.#budget.makeRoom();
  }

  moveTo(group: Budget): void {
    this.#budget.moveTo(group);
  }

  /** Releases all the bytes. Later additions are ignored. */
  end(): void {
    this.charge(-this.#charged);
    this.#ended = true;
    this.#listeners = undefined;
  }

  /** Evicts the reservation: releases its bytes, sets `failure`, and calls the listeners. */
  evict(reason?: BackdialError): void {
    if (this.#ended) return;
    const listeners = this.#listeners ?? [];
    this.end();
    const error = (this.failure = reason ?? overBudget());
    for (const listener of listeners) listener(error);
  }
}
