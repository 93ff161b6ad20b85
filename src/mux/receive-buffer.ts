const SMALL = 4096;
const SLAB = 16 * 1024;

/** Whether `piece` is a small view of a much larger buffer, all of which it keeps in memory. */
export function isWasteful(piece: Buffer): boolean {
  return piece.length * 2 < piece.buffer.byteLength;
}

/**
 * Bytes that wait for a reader. Small pieces are copied together. The memory used and the number of
 * chunks then depend only on the number of bytes, and not on how the peer splits them.
 */
export class ReceiveBuffer {
  size = 0;
  readonly #chunks: Buffer[] = [];
  /** The bytes from #start to #end of the slab come after all of #chunks. */
  #slab: Buffer | undefined;
  #start = 0;
  #end = 0;

  push(piece: Buffer): void {
    this.size += piece.length;
    if (piece.length >= SMALL) {
      this.#seal();
      this.#chunks.push(isWasteful(piece) ? Buffer.from(piece) : piece);
      return;
    }
    if (!this.#slab || this.#end + piece.length > this.#slab.length) {
      this.#seal();
      this.#slab = Buffer.allocUnsafe(Math.min(SLAB, 4 * this.size));
      this.#start = this.#end = 0;
    }
    this.#slab.set(piece, this.#end);
    this.#end += piece.length;
  }

  /** Puts back the unread part of the chunk that was last taken. */
  unshift(rest: Buffer): void {
    this.size += rest.length;
    this.#chunks.unshift(rest);
  }

  shift(): Buffer | undefined {
    if (this.#chunks.length === 0) this.#seal();
    const chunk = this.#chunks.shift();
    this.size -= chunk?.length ?? 0;
    return chunk;
  }

  #seal(): void {
    if (!this.#slab || this.#end === this.#start) return;
    this.#chunks.push(this.#slab.subarray(this.#start, this.#end));
    this.#start = this.#end;
  }
}
