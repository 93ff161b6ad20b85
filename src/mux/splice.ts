import { returnBuffer, takeCopy } from '../base/buffer-pool.js';
import type { BackdialError } from '../base/errors.js';
import type { Channel } from './channel.js';
import type { ChannelReader } from './inflow.js';

/** The source is paused when this many bytes wait to be sent. */
const HIGH_WATER = 256 * 1024;
/** The least that one write counts for, in bytes. This limits the number of tiny writes. */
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
    const buffer = takeCopy(bytes);
    // A pooled buffer may be up to twice as large as what it holds.
    const cost = Math.max(buffer.length, WRITE_COST);
    try {
      this.#from.reserve(cost);
    } catch (error) {
      this.#from.reset(error as BackdialError);
      return bytes.length;
    }
    this.#queued += cost;
    this.#to.write(buffer.subarray(0, bytes.length), (error) => {
      if (!error) returnBuffer(buffer);
      this.#from.reserve(-cost);
      this.#queued -= cost;
      // A failed write is not reported here. The other pump passes the failure on, after any reply
      // that it has yet to deliver.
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
    // Complete data is delivered before the reset, unless it was evicted to free memory.
    if (this.#flushing && !this.#from.reservation?.failure) return;
    // Earlier data must be sent before the reset, because it may explain the reset.
    if (error.code === 'STREAM_RESET') this.#to.flush();
    this.#to.reset(error);
  }
}

/**
 * Joins two streams. Data, backpressure, half-close and resets with their reasons pass through.
 * `guard` can put a reader of its own in front of the one that reads `a`.
 */
export function splice(
  a: Channel,
  b: Channel,
  guard?: (next: ChannelReader) => ChannelReader,
): void {
  const pump = new Pump(a, b);
  a.read(guard?.(pump) ?? pump);
  b.read(new Pump(b, a));
}
