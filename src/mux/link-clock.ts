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
  /** Set while a ping is out. These came after it, and wait for the next one. */
  #waiting: (() => void)[] | undefined;
  /** The resumptions whose replay may not have arrived in full. */
  #replays = 0;

  constructor(host: { probe(answered: () => void): void }) {
    this.#host = host;
  }

  /** Milliseconds since the link began. */
  get now(): number {
    return Math.floor((performance.now() - this.#start) / STEP) * STEP;
  }

  /** `sentAt` is the peer's `now` when it opened the stream, if it said. */
  isLate(sentAt: number | undefined): boolean {
    if (this.#replays > 0) return true;
    if (sentAt === undefined) return false;
    const delay = this.now - sentAt - this.#offset;
    // The offset follows a lasting change step by step, since clocks drift and routes get longer.
    if (delay < 0) this.#offset += delay;
    else if (delay > LATE && !this.#waiting) this.#offset += delay / 8;
    return delay > LATE;
  }

  /** Calls back once every reset that the peer has sent by now has arrived, or the link has ended. */
  afterRoundTrip(callback: () => void): void {
    // The peer may have answered a ping that is already out before it sent the reset.
    if (this.#waiting) this.#waiting.push(callback);
    else this.#ping([callback]);
  }

  /** The link has been resumed. All that the peer now replays counts as late. */
  resumed(): void {
    this.#replays++;
    this.afterRoundTrip(() => this.#replays--);
  }

  #ping(callbacks: (() => void)[]): void {
    const next: (() => void)[] = (this.#waiting = []);
    // Deferred, so that the frames that came with the answer are read first.
    this.#host.probe(() => {
      queueMicrotask(() => {
        this.#waiting = undefined;
        if (next.length > 0) this.#ping(next);
        for (const each of callbacks) each();
      });
    });
  }
}
