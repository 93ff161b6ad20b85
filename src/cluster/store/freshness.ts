import { HEARTBEAT } from '../redis/feed.js';

/** How long a node trusts its copy after it last knew that the copy was complete. */
const TRUST = 10 * HEARTBEAT;
/** After this long without Redis, the other nodes are asked instead. */
const DOUBT = 2.5 * HEARTBEAT;

/**
 * Whether a node may still act on its copy of tokens and devices. Redis confirms the copy every
 * second. Without Redis the other nodes can, so that an outage for all of them stops no calls.
 */
export class Freshness {
  readonly #askOthers: () => Promise<boolean>;
  readonly #onStale: () => void;
  #confirmedAt = performance.now();
  #asking = false;
  #expiredReviews = 0;

  /** `askOthers` says whether no other node knows of a change that this one lacks. */
  constructor(askOthers: () => Promise<boolean>, onStale: () => void) {
    this.#askOthers = askOthers;
    this.#onStale = onStale;
  }

  get expired(): boolean {
    return performance.now() - this.#confirmedAt > TRUST;
  }

  /** `time` is when the question was asked, since the answer may have been long on its way. */
  confirm(time: number): void {
    this.#confirmedAt = Math.max(this.#confirmedAt, time);
  }

  /** For each heartbeat. */
  review(): void {
    const now = performance.now();
    if (now - this.#confirmedAt > DOUBT && !this.#asking) {
      this.#asking = true;
      void this.#askOthers().then((complete) => {
        this.#asking = false;
        if (complete) this.confirm(now);
      });
    }
    // A process that wakes from a stall gets time to catch up before what is open is ended.
    this.#expiredReviews = this.expired ? this.#expiredReviews + 1 : 0;
    if (this.#expiredReviews > 2) this.#onStale();
  }
}
