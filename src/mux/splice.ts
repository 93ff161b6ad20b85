import type { BackdialError } from '../base/errors.js';
import type { Channel } from './channel.js';
import type { ChannelReader } from './inflow.js';
import { isWasteful } from './receive-buffer.js';

/** Bytes that may wait to go out, before the source is paused. */
const HIGH_WATER = 256 * 1024;
/** What a write counts for at the least, so that tiny ones are bounded in number too. */
const WRITE_COST = 2048;

/** One direction of a splice. */
class Pump implements ChannelReader {
  readonly #from: Channel;
  readonly #to: Channel;
  #queued = 0;
  #flushing = false;
  #failure: BackdialError | undefined;

  constructor(from: Channel, to: Channel) {
    this.#from = from;
    this.#to = to;
  }

  data(bytes: Buffer): number {
    const cost = Math.max(bytes.length, WRITE_COST);
    try {
      this.#from.reserve(cost);
    } catch (error) {
      this.#from.reset(error as BackdialError);
      return bytes.length;
    }
    this.#queued += cost;
    this.#to.write(isWasteful(bytes) ? Buffer.from(bytes) : bytes, (error) => {
      this.#from.reserve(-cost);
      this.#queued -= cost;
      // A failure is the other pump's to pass on, behind any answer that it still holds.
      if (!error && this.#queued < HIGH_WATER) this.#from.resume();
    });
    if (this.#queued >= HIGH_WATER) this.#from.pause();
    return bytes.length;
  }

  end(): void {
    this.#flushing = true;
    this.#to.end(() => {
      this.#flushing = false;
      if (this.#failure) this.#to.reset(this.#failure);
    });
  }

  fail(error: BackdialError): void {
    this.#failure = error;
    // Bytes that were given up to free memory cannot wait to be delivered.
    if (this.#flushing && !this.#from.payer?.failure) return;
    // What came before the reset must not be overtaken by it. It may be the reason for the reset.
    this.#to.flush();
    this.#to.reset(error);
  }
}

/** Joins two streams, so that data, backpressure, half-close and the reasons for resets carry. */
export function splice(a: Channel, b: Channel): void {
  a.read(new Pump(a, b));
  b.read(new Pump(b, a));
}
