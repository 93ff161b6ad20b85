import type { Channel } from '../mux/channel.js';
import { protocolError } from '../mux/frame.js';
import { CREDIT } from '../protocol/duplex/records.js';
import { encodeRecord } from '../protocol/records.js';

const FIRST_WINDOW = 256 * 1024;
const MAX_WINDOW = 4 * 1024 * 1024;

/**
 * Limits how much stdin a caller may send ahead of a command's reading. The stream's own window
 * cannot do this, because a signal would then wait behind input that is never read.
 */
export class InputWindow {
  readonly #channel: Channel;
  readonly #most: number;
  #size = FIRST_WINDOW;
  /** The bytes that the caller may still send. */
  #credit = 0;
  /** The bytes that are free, but that the caller has not been told of. */
  #owed = FIRST_WINDOW;

  constructor(channel: Channel, limit: number) {
    this.#channel = channel;
    this.#most = Math.min(limit, MAX_WINDOW);
  }

  spend(bytes: number): void {
    this.#credit -= bytes;
    if (this.#credit < 0) throw protocolError('it sent more input than it had credit for');
  }

  /** Frees bytes that were read. The window grows only while the reader keeps up with the link. */
  free(bytes: number, keptUp: boolean): void {
    const growth = keptUp ? Math.max(0, Math.min(bytes, this.#most - this.#size)) : 0;
    this.#size += growth;
    this.#owed += bytes + growth;
    if (this.#owed < this.#size / 4) return;
    this.#channel.write(encodeRecord(CREDIT, String(this.#owed)));
    this.#credit += this.#owed;
    this.#owed = 0;
  }
}
