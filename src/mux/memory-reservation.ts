import type { BackdialError } from '../base/errors.js';
import { Budget, type Holder, overBudget } from './budget.js';

/** Memory that draws on a shared budget and can only be given up whole, such as a request's. */
export class MemoryReservation implements Holder {
  /** Why it was given up, once it has been. */
  failure: BackdialError | undefined;
  readonly #budget: Budget;
  readonly #base: number;
  #listeners: ((error: BackdialError) => void)[] | undefined;
  #charged = 0;
  #ended = false;

  /** `base` is what its owner costs by existing. If even that does not fit, `failure` is set. */
  constructor(parent: Budget | undefined, base = 0) {
    this.#budget = new Budget(Infinity, parent, this);
    this.#base = base;
    this.add(base);
  }

  /** The share that it counts towards: on a server, its token's. */
  get group(): Budget {
    return this.#budget.branch;
  }

  /** `listener` must let go of the memory. It runs at once if the holding has been shed already. */
  onShed(listener: (error: BackdialError) => void): void {
    if (this.failure) listener(this.failure);
    else (this.#listeners ??= []).push(listener);
  }

  /** Says how much is held now, besides the base. If that does not fit, it is shed. */
  set(size: number): void {
    this.add(this.#base + size - this.#charged);
  }

  /** A negative number gives bytes back. If more does not fit, it is shed. */
  add(bytes: number): void {
    this.charge(bytes);
    if (bytes > 0 && !this.makeRoom()) this.shed();
  }

  /** As `add`, for memory that is yet to be used. It throws if the holding has been shed. */
  reserve(bytes: number): void {
    this.add(bytes);
    if (this.failure) throw this.failure;
  }

  /** Makes the function by which one of several users says how much it holds now. */
  part(): (size: number) => void {
    let held = 0;
    return (size) => {
      const change = size - held;
      held = size;
      this.add(change);
    };
  }

  /** Counts bytes and sheds nothing, for a caller that calls `makeRoom` when it is safe to. */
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

  /** Gives everything back, and counts nothing more. */
  end(): void {
    this.charge(-this.#charged);
    this.#ended = true;
    this.#listeners = undefined;
  }

  shed(reason?: BackdialError): void {
    if (this.#ended) return;
    const listeners = this.#listeners ?? [];
    this.end();
    const error = (this.failure = reason ?? overBudget());
    for (const listener of listeners) listener(error);
  }
}
