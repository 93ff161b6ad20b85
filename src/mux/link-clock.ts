/** Times are rounded down to this, so that streams opened together can share one preface. */
const STEP = 20;
/** A stream that took this much longer than the quickest so far may have been given up meanwhile. */
const LATE = 200;

/**
 * Tells whether a stream was held up on its way here. If so, its opener may have given up, and the
 * reset may be close behind. The two ends' clocks are compared only to find such streams. A wrong
 * guess costs one round trip, and never fails a stream.
 */
export class LinkClock {
  readonly #start = performance.now();
  readonly #host: { probe(answered: () => void): void };
  /** How far our time is ahead of the peer's, with the delay of the quickest stream. */
  #offset = 0;
  /** Set while a ping is out. These wait for its answer. */
  #waiting: (() => void)[] | undefined;
  #replaying = false;

  constructor(host: { probe(answered: () => void): void }) {
    this.#host = host;
  }

  /** Milliseconds since the link began. */
  get now(): number {
    return Math.floor((performance.now() - this.#start) / STEP) * STEP;
  }

  /** `sentAt` is the peer's `now` when it opened the stream, if it said. */
  isLate(sentAt: number | undefined): boolean {
    if (this.#replaying || sentAt === undefined) return this.#replaying;
    const delay = this.now - sentAt - this.#offset;
    // The offset follows a lasting change step by step, since clocks drift and routes get longer.
    if (delay < 0) this.#offset += delay;
    else if (delay > LATE && !this.#waiting) this.#offset += delay / 8;
    return delay > LATE;
  }

  /** Calls back once every reset that the peer has sent by now has arrived, or the link has ended. */
  afterRoundTrip(callback: () => void): void {
    if (this.#waiting?.push(callback)) return;
    const waiting = (this.#waiting = [callback]);
    // Deferred, so that the frames that came with the answer are read first.
    this.#host.probe(() => {
      queueMicrotask(() => {
        this.#waiting = undefined;
        this.#replaying = false;
        for (const each of waiting) each();
      });
    });
  }

  /** The link has been resumed. All that the peer now replays counts as late. */
  resumed(): void {
    this.#replaying = true;
    this.afterRoundTrip(() => undefined);
  }
}
