import type { Budget } from './budget.js';
import { INITIAL_WINDOW, protocolError } from './frame.js';

/** What a window needs to know about its link. */
export interface WindowContext {
  readonly budget: Budget;
  readonly maxWindow: number;
  /**
   * The lowest round trip measured. Later measurements include the time spent in our own queue, so
   * using them would make a large window grow even more.
   */
  readonly lowestRoundTrip: number | undefined;
  /** A count that rises each time that data arrives for a different stream than the last data. */
  readonly streamSwitches: number;
  /** Measures the round trip again, if it is not yet well known. */
  sampleRoundTrip(): void;
}

/**
 * The shortest round trip that is assumed, in milliseconds. On faster links, credit is delayed by
 * the event loops at the two ends and not by the network.
 */
const ROUND_TRIP_FLOOR = 2;
/** The smallest that a window becomes to make room for other streams on a slow link. */
const SHARED_MINIMUM = 64 * 1024;

/**
 * The next window size for the only active stream on a link. It delays no other stream, so a window
 * that is too large does little harm.
 */
function sizeAlone(size: number, trips: number): number {
  if (trips < 2) return size * (trips < 1.25 ? 4 : 2);
  return trips > 4 ? Math.max(INITIAL_WINDOW, size / 2) : size;
}

/**
 * The next window size for a stream that shares its link. Other streams may have to wait behind a
 * whole window of data, so the window is kept to about two round trips.
 */
function sizeShared(size: number, trips: number): number {
  if (trips < 1.5) return size * (trips < 1.1 ? 2 : 1.25);
  return trips > 2 ? Math.max(SHARED_MINIMUM, size / 2, (size * 1.75) / trips) : size;
}

/**
 * The receive window of one stream, which adapts its size. Each time that the reader has consumed a
 * whole window, the time taken is compared with the round trip. If it took about one round trip,
 * the window was the bottleneck, so it grows. If it took many, the link or the reader was the
 * bottleneck. The window then only lengthens a queue, so it shrinks.
 */
export class ReceiveWindow {
  readonly #context: WindowContext;
  #size = INITIAL_WINDOW;
  /** How many bytes the peer may still send. */
  #credit = INITIAL_WINDOW;
  /**
   * Bytes consumed but not yet returned to the peer as credit. It can be negative after a shrink.
   */
  #owed = 0;
  #promised = 0;
  #lapBytes = 0;
  #lapStart = 0;
  #lapSwitches = 0;

  constructor(context: WindowContext) {
    this.#context = context;
  }

  /** Accounts for a data frame, and throws if the peer had no credit for it. */
  spend(bytes: number): void {
    if (bytes > this.#credit) throw protocolError('it sent more than the window allows');
    this.#credit -= bytes;
  }

  /** Notes what the reader has consumed, and returns the credit to send now, if any. */
  consume(bytes: number): number {
    this.#owed += bytes;
    this.#lapBytes += bytes;
    if (this.#owed < this.#size / 4) return 0;
    if (this.#lapStart === 0) this.#startLap();
    else if (this.#lapBytes >= this.#size) this.#tune();
    if (this.#owed <= 0) return 0;
    const grant = this.#owed;
    this.#owed = 0;
    this.#credit += grant;
    this.#promise(Math.max(0, this.#size - INITIAL_WINDOW) - this.#promised);
    return grant;
  }

  release(): void {
    this.#promise(-this.#promised);
  }

  #tune(): void {
    const { lowestRoundTrip, streamSwitches, maxWindow } = this.#context;
    if (lowestRoundTrip !== undefined) {
      const lap = ((performance.now() - this.#lapStart) * this.#size) / this.#lapBytes;
      const trips = lap / Math.max(lowestRoundTrip, ROUND_TRIP_FLOOR);
      const resize = streamSwitches === this.#lapSwitches ? sizeAlone : sizeShared;
      this.#resize(Math.min(maxWindow, Math.floor(resize(this.#size, trips))));
    }
    this.#startLap();
  }

  #resize(wanted: number): void {
    const unfunded = wanted - INITIAL_WINDOW - this.#promised;
    const size = unfunded > 0 ? wanted - unfunded + this.#promise(unfunded) : wanted;
    this.#owed += size - this.#size;
    this.#size = size;
  }

  #promise(bytes: number): number {
    const granted = bytes === 0 ? 0 : this.#context.budget.promise(bytes);
    this.#promised += granted;
    return granted;
  }

  #startLap(): void {
    this.#context.sampleRoundTrip();
    this.#lapStart = performance.now();
    this.#lapBytes = 0;
    this.#lapSwitches = this.#context.streamSwitches;
  }
}
