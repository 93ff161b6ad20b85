import { DATA, GO_AWAY, HEADER_SIZE, writeHeader } from './frame.js';
import type { Callback } from './transport.js';

/** The largest size of one message. Proxies often refuse larger ones. */
export const MAX_MESSAGE = 64 * 1024;
/** A frame body of at least this size is sent as its own message, so that it is not copied. */
const BULK = 8 * 1024;
const FIRST_BUFFER = 512;
const NO_BYTES = Buffer.alloc(0);

/**
 * The frames that are sent together. They are packed into as few messages as is possible without
 * copying large bodies.
 */
export class Batch {
  size = 0;
  /** These are called when the transport no longer uses the buffers of the messages. */
  readonly callbacks: Callback[] = [];
  readonly #messages: Buffer[] = [];
  #buffer = NO_BYTES;
  #start = 0;
  #end = 0;

  control(type: number, flags: number, id: number, length: number): void {
    const at = this.#reserve(HEADER_SIZE);
    writeHeader(this.#buffer, at, type, flags, id, length);
    // yamux-js drops whatever follows a GoAway in the same message.
    if (type === GO_AWAY) this.#seal();
  }

  data(id: number, body: Buffer): void {
    if (body.length >= BULK) {
      this.control(DATA, 0, id, body.length);
      this.#seal();
      this.#messages.push(body);
      this.size += body.length;
    } else {
      const at = this.#reserve(HEADER_SIZE + body.length);
      writeHeader(this.#buffer, at, DATA, 0, id, body.length);
      this.#buffer.set(body, at + HEADER_SIZE);
    }
  }

  finish(): Buffer[] {
    this.#seal();
    return this.#messages;
  }

  settle(error: Error | null | undefined): void {
    for (const callback of this.callbacks) callback(error);
  }

  /** Makes room in the current message. A frame is never cut across two messages. */
  #reserve(size: number): number {
    if (this.#end - this.#start + size > MAX_MESSAGE) this.#seal();
    if (this.#end + size > this.#buffer.length) {
      const kept = this.#end - this.#start;
      const capacity = Math.min(MAX_MESSAGE, Math.max(FIRST_BUFFER, 4 * (kept + size)));
      const grown = Buffer.allocUnsafe(capacity);
      if (kept > 0) this.#buffer.copy(grown, 0, this.#start, this.#end);
      this.#buffer = grown;
      this.#start = 0;
      this.#end = kept;
    }
    this.size += size;
    this.#end += size;
    return this.#end - size;
  }

  #seal(): void {
    if (this.#end > this.#start) this.#messages.push(this.#buffer.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }
}
