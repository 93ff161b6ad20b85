import { Writable } from 'node:stream';
import type { Channel } from '../../mux/channel.js';
import type { Callback } from '../../mux/transport.js';
import { recordHeader } from '../records.js';

/** The longest record that is sent. Other records of the run can go between two of these. */
const MAX_DATA = 256 * 1024;
/** Queued writes of less than this, on average, are joined into one record. */
const SMALL_WRITE = 4096;

/** The writing end of stdin, stdout or stderr. */
export class Outgoing extends Writable {
  readonly #channel: Channel;
  readonly #type: number;
  #credit: number;
  #chunks: Buffer[] = [];
  #done: Callback | undefined;

  /** It sends at most `credit` bytes, until `grant` allows more. */
  constructor(channel: Channel, type: number, credit = Infinity) {
    super({ highWaterMark: MAX_DATA });
    this.#channel = channel;
    this.#type = type;
    this.#credit = credit;
    // The run reports its own failure, so an error with no listener must not crash the process.
    this.on('error', () => undefined);
  }

  grant(bytes: number): void {
    this.#credit += bytes;
    this.#send();
  }

  override _writev(writes: { chunk: Buffer }[], done: Callback): void {
    const chunks = writes.map(({ chunk }) => chunk).filter(({ length }) => length > 0);
    const size = chunks.reduce((sum, { length }) => sum + length, 0);
    if (size === 0) {
      done();
      return;
    }
    const join = chunks.length > 1 && size < chunks.length * SMALL_WRITE;
    this.#chunks = join ? [Buffer.concat(chunks, size)] : chunks;
    this.#done = done;
    this.#send();
  }

  override _final(done: Callback): void {
    this.#channel.write(recordHeader(this.#type, 0));
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const unsent = this.#done;
    this.#chunks = [];
    this.#done = undefined;
    done(error);
    if (unsent) this.#report(unsent, error ?? new Error('the program has stopped reading'));
  }

  #send(): void {
    for (let chunk = this.#chunks[0]; chunk && this.#credit > 0; chunk = this.#chunks[0]) {
      const size = Math.min(chunk.length, this.#credit, MAX_DATA);
      this.#credit -= size;
      if (size < chunk.length) this.#chunks[0] = chunk.subarray(size);
      else this.#chunks.shift();
      const done = this.#chunks.length === 0 ? this.#done : undefined;
      if (done) this.#done = undefined;
      this.#channel.write(recordHeader(this.#type, size));
      this.#channel.write(chunk.subarray(0, size), done && ((error) => this.#report(done, error)));
    }
  }

  /** Calls back outside the link's own code, which must not see an exception from a listener. */
  #report(done: Callback, error: Parameters<Callback>[0]): void {
    process.nextTick(done, error);
  }
}
