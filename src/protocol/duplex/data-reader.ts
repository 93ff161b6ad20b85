import { RECORD_HEADER } from '../records.js';
import { STDERR, STDIN } from './records.js';

export interface DataListener {
  /** A record begins. This throws if the record is not allowed. */
  begin(type: number, length: number): void;
  /** The next part of its body. The bytes are only lent. */
  piece(type: number, bytes: Buffer): void;
}

/**
 * Reads the records of stdin, stdout and stderr. It passes a body on as it arrives, so that a
 * record of any length needs no memory of its own.
 */
export class DataReader {
  readonly #listener: DataListener;
  #headerBytes = 0;
  #type = 0;
  #left = 0;

  constructor(listener: DataListener) {
    this.#listener = listener;
  }

  /** Whether `bytes` continue or begin such a record. Do not ask inside a record of another type. */
  wants(bytes: Buffer): boolean {
    const type = bytes[0] as number;
    return this.#headerBytes > 0 || (type >= STDIN && type <= STDERR);
  }

  /** Returns how many bytes it used. */
  take(bytes: Buffer): number {
    const used = this.#headerBytes < RECORD_HEADER ? this.#header(bytes) : this.#body(bytes);
    if (this.#headerBytes === RECORD_HEADER && this.#left === 0) this.#headerBytes = 0;
    return used;
  }

  #header(bytes: Buffer): number {
    const used = Math.min(bytes.length, RECORD_HEADER - this.#headerBytes);
    for (let at = 0; at < used; at++) {
      const byte = bytes[at] as number;
      if (this.#headerBytes++ === 0) this.#type = byte;
      else this.#left = this.#left * 256 + byte;
    }
    if (this.#headerBytes === RECORD_HEADER) this.#listener.begin(this.#type, this.#left);
    return used;
  }

  #body(bytes: Buffer): number {
    const used = Math.min(bytes.length, this.#left);
    this.#left -= used;
    this.#listener.piece(this.#type, bytes.subarray(0, used));
    return used;
  }
}
