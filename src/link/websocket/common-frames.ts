import { MAX_MESSAGE } from '../../mux/batch.js';
import { readUint32, writeUint32 } from '../../mux/frame.js';
import unmask from './unmask.cjs';

/** A whole binary message, with no reserved bit set. */
const FINAL_BINARY = 0x82;
const MASKED = 0x80;
/** Below the least that `ws` is ever told to take, so that it alone refuses what is too large. */
const LARGEST = 2 * MAX_MESSAGE;

const keyBytes = Buffer.alloc(4);

/** Reads the one kind of WebSocket frame that carries nearly all of a link's bytes. */
export class CommonFrames {
  /** What is still to come of the current frame's payload. */
  left = 0;
  readonly #masked: boolean;
  /** Rotated, so that its first byte belongs to the next byte of the payload. */
  #key = 0;

  constructor(masked: boolean) {
    this.#masked = masked;
  }

  /** Returns the size of the header at `at`, or 0 unless it is all there and of the common kind. */
  begin(bytes: Buffer, at: number): number {
    const second = bytes[at + 1];
    if (bytes[at] !== FINAL_BINARY || second === undefined) return 0;
    if (second >= MASKED !== this.#masked || (this.#masked && !unmask)) return 0;
    let length = second & ~MASKED;
    const keyAt = length < 126 ? 2 : length === 126 ? 4 : 10;
    const size = this.#masked ? keyAt + 4 : keyAt;
    if (at + size > bytes.length) return 0;
    if (length === 126) length = readUint32(bytes, at) & 0xffff;
    else if (length > 126) length = readUint32(bytes, at + 2) * 2 ** 32 + readUint32(bytes, at + 6);
    if (length > LARGEST) return 0;
    if (this.#masked) this.#key = readUint32(bytes, at + keyAt) | 0;
    this.left = length;
    return size;
  }

  /** The next piece of the payload, as a view of `bytes`, which it unmasks in place. */
  take(bytes: Buffer, at: number): Buffer {
    const piece = bytes.subarray(at, at + this.left);
    this.left -= piece.length;
    if (!this.#masked) return piece;
    writeUint32(keyBytes, 0, this.#key);
    unmask?.(piece, keyBytes);
    const bits = (piece.length % 4) * 8;
    if (bits > 0) this.#key = (this.#key << bits) | (this.#key >>> (32 - bits));
    return piece;
  }
}
