import type { BackdialError } from '../base/errors.js';
import { ReceiveBuffer } from './receive-buffer.js';

/** Receives the data and the end of a stream. None of these methods may throw. */
export interface ChannelReader {
  /**
   * Returns how many bytes it used. The rest are offered again, to whichever reader is then set.
   * The bytes are only lent: their memory is reused after the call, so copy what must be kept.
   */
  data(bytes: Buffer): number;
  end(): void;
  /** The stream has failed. If all of the peer's data had arrived, this is called after `end`. */
  fail(error: BackdialError): void;
}

export interface InflowOwner {
  /** The reader has finished with this many bytes. */
  consumed(bytes: number): void;
  /** The data that waits for the reader has grown by this many bytes, or shrunk if negative. */
  buffered(bytes: number): void;
}

/** The receiving half of a stream: it hands bytes to a reader, or keeps them until there is one. */
export class Inflow {
  /** Whether the peer's FIN has arrived. */
  complete = false;
  readonly #owner: InflowOwner;
  #reader: ChannelReader | undefined;
  #buffer: ReceiveBuffer | undefined;
  /**
   * Bytes that the reader took in the call in which it paused. They count as consumed only when it
   * resumes.
   */
  #held = 0;
  #paused = false;
  #delivering = false;
  #endDelivered = false;
  #failure: BackdialError | undefined;

  constructor(owner: InflowOwner) {
    this.#owner = owner;
  }

  get waiting(): number {
    return this.#held + (this.#buffer?.size ?? 0);
  }

  /**
   * Sets the reader, which is allowed even during a delivery. With no reader, bytes are buffered.
   */
  read(reader: ChannelReader | undefined): void {
    this.#reader = reader;
    this.#endDelivered = false;
    this.resume();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    const held = this.#held;
    if (held > 0) {
      this.#held = 0;
      this.#owner.buffered(-held);
      this.#owner.consumed(held);
    }
    this.#drain();
  }

  push(bytes: Buffer): void {
    const rest = this.#buffer || this.#delivering ? bytes : this.#deliver(bytes);
    if (rest && !this.#failure) {
      (this.#buffer ??= new ReceiveBuffer()).push(rest);
      this.#owner.buffered(rest.length);
    }
    this.#drain();
  }

  end(): void {
    this.complete = true;
    this.#drain();
  }

  /** Fails the stream. With `keepWhole`, if FIN has arrived, the data is delivered first. */
  fail(error: BackdialError, keepWhole: boolean): void {
    if (keepWhole && this.complete) {
      this.#failure ??= error;
    } else {
      this.#failure = error;
      this.complete = false;
      this.discard();
    }
    this.#drain();
  }

  discard(): void {
    this.#owner.buffered(-this.waiting);
    this.#buffer = undefined;
    this.#held = 0;
  }

  /** Offers bytes to the reader until it has taken all of them or stops. Returns the rest. */
  #deliver(bytes: Buffer): Buffer | undefined {
    let rest: Buffer | undefined = bytes;
    this.#delivering = true;
    while (rest && this.#reader && this.#flowing()) {
      const taken: number = this.#reader.data(rest);
      if (this.#paused) this.#hold(taken);
      else this.#owner.consumed(taken);
      rest = taken < rest.length ? rest.subarray(taken) : undefined;
    }
    this.#delivering = false;
    return rest;
  }

  #hold(bytes: number): void {
    this.#held += bytes;
    this.#owner.buffered(bytes);
  }

  #flowing(): boolean {
    return !this.#paused && (this.complete || !this.#failure);
  }

  #drain(): void {
    if (this.#delivering) return;
    while (this.#buffer && this.#reader && this.#flowing()) this.#deliverNext(this.#buffer);
    if (this.#buffer || !this.#reader) return;
    if (this.complete && !this.#endDelivered) {
      // The end is delayed until the reader resumes. A Node stream asks for no more data after its
      // end, so we would never learn that these bytes had been read.
      if (this.#held > 0) return;
      this.#endDelivered = true;
      this.#reader.end();
    }
    this.#deliverFailure();
  }

  #deliverNext(buffer: ReceiveBuffer): void {
    const chunk = buffer.shift() as Buffer;
    this.#owner.buffered(-chunk.length);
    const rest = this.#deliver(chunk);
    // The reader may have closed the stream during the delivery, which discards the buffer.
    if (this.#buffer !== buffer) return;
    if (rest) {
      buffer.unshift(rest.length);
      this.#owner.buffered(rest.length);
    }
    buffer.recycle();
    if (buffer.size === 0) this.#buffer = undefined;
  }

  #deliverFailure(): void {
    const reader = this.#reader;
    if (!this.#failure || !reader) return;
    this.#reader = undefined;
    reader.fail(this.#failure);
  }
}
