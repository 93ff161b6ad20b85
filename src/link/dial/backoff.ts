import { MAX_DELAY, checkObject, invalidOption, withDefaults } from '../../base/options.js';

export interface Reconnect {
  /** The shortest delay before a redial, in milliseconds. */
  minDelay: number;
  /** The longest that the delay may grow, in milliseconds. */
  maxDelay: number;
}

/** The shortest time that an agent waits to redial after another device has taken its id. */
const REPLACED_DELAY = 60_000;

/** Exponential backoff with jitter, so that the devices of a fleet do not all redial at once. */
export class Backoff {
  readonly #range: Reconnect;
  #failures = 0;

  constructor(given: Partial<Reconnect> = {}) {
    checkObject('reconnect', given);
    const minDelay = Math.min(250, given.maxDelay ?? Infinity);
    const maxDelay = Math.max(30_000, given.minDelay ?? 0);
    this.#range = withDefaults('reconnect', { minDelay, maxDelay }, given);
    if (this.#range.minDelay > this.#range.maxDelay) {
      throw invalidOption('reconnect.minDelay', 'no more than maxDelay', given.minDelay);
    }
  }

  get failures(): number {
    return this.#failures;
  }

  next(): number {
    const { minDelay, maxDelay } = this.#range;
    return between(minDelay, Math.min(maxDelay, minDelay * 2 ** ++this.#failures));
  }

  afterReplacement(): number {
    this.#failures++;
    const { minDelay, maxDelay } = this.#range;
    const least = Math.max(REPLACED_DELAY, maxDelay < Infinity ? maxDelay : minDelay);
    return between(least, 2 * least);
  }

  reset(): void {
    this.#failures = 0;
  }
}

function between(low: number, high: number): number {
  // The bounds are capped first. Infinite bounds would give NaN, which a timer treats as no delay.
  const [from, to] = [Math.min(low, MAX_DELAY), Math.min(high, MAX_DELAY)];
  return Math.round(from + Math.random() * (to - from));
}
