import { HEARTBEAT } from '../redis/feed.js';

/** How long a node trusts its copy after it last knew that the copy was complete. */
const MAX_AGE = 10 * HEARTBEAT;
/** After this long without Redis, a node asks the other nodes to confirm its copy. */
const ASK_PEERS_AFTER = 2.5 * HEARTBEAT;

/**
 * Decides whether a node may still trust its copy of the tokens and devices. Redis confirms the
 * copy every second. When Redis is down the other nodes can confirm it, so that calls continue
 * during an outage that affects all nodes.
 */
export class Freshness {
  readonly #askOthers: () => Promise<boolean>;
  readonly #onStale: () => void;
  #confirmedAt = performance.now();
  #asking = false;
  #expiredReviews = 0;

  /** `askOthers` resolves with true if no other node knows of a change that this one lacks. */
  constructor(askOthers: () => Promise<boolean>, onStale: () => void) {
    this.#askOthers = askOthers;
    this.#onStale = onStale;
  }

  get expired(): boolean {
    return performance.now() - this.#confirmedAt > MAX_AGE;
  }

  /**
   * Records that the copy was complete at `time`. Pass the time of the request, because the answer
   * may have been delayed.
   */
  confirm(time: number): void {
    this.#confirmedAt = Math.max(this.#confirmedAt, time);
  }

  /** Called on every heartbeat. */
  review(): void {
    const now = performance.now();
    if (now - this.#confirmedAt > ASK_PEERS_AFTER && !this.#asking) {
      this.#asking = true;
      void this.#askOthers().then((complete) => {
        this.#asking = false;
        if (complete) this.confirm(now);
      });
    }
    // Wait a few heartbeats before closing links and streams, so that a process that was stalled
    // has time to catch up.
    this.#expiredReviews = this.expired ? this.#expiredReviews + 1 : 0;
    if (this.#expiredReviews > 2) this.#onStale();
  }
}
