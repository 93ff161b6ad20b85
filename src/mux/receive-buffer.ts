import { returnBuffer, takeBuffer } from '../base/buffer-pool.js';

const SMALLEST_BLOCK = 64;
const LARGEST_BLOCK = 64 * 1024;

/** The bytes from `start` to `end` of `buffer` are unread. */
interface Block {
  buffer: Buffer;
  start: number;
  end: number;
}

/**
 * Bytes that wait for a reader. They are copied together into blocks, so the memory used and the
 * number of chunks depend only on the number of bytes, and not on how the peer splits them.
 */
export class ReceiveBuffer {
  size = 0;
  readonly #blocks: Block[] = [];

  push(piece: Buffer): void {
    this.size += piece.length;
    for (let at = 0; at < piece.length;) {
      const block = this.#blockWithRoom();
      const copied = piece.copy(block.buffer, block.end, at);
      block.end += copied;
      at += copied;
    }
  }

  /** Takes the next chunk. It stays valid unless `recycle` is called. */
  shift(): Buffer | undefined {
    if (this.#firstIsRead()) this.#blocks.shift();
    const block = this.#blocks[0];
    if (!block) return undefined;
    const chunk = block.buffer.subarray(block.start, block.end);
    block.start = block.end;
    this.size -= chunk.length;
    return chunk;
  }

  /** Puts back the last `count` bytes of the chunk that was last taken. */
  unshift(count: number): void {
    (this.#blocks[0] as Block).start -= count;
    this.size += count;
  }

  /** Says that nothing uses the chunk that was last taken, so its memory can be used again. */
  recycle(): void {
    if (this.#firstIsRead()) returnBuffer((this.#blocks.shift() as Block).buffer);
  }

  #firstIsRead(): boolean {
    const [first] = this.#blocks;
    return first !== undefined && first.start === first.end;
  }

  #blockWithRoom(): Block {
    const last = this.#blocks.at(-1);
    if (last && last.end < last.buffer.length) return last;
    const buffer = takeBuffer(Math.min(Math.max(this.size, SMALLEST_BLOCK), LARGEST_BLOCK));
    const block = { buffer, start: 0, end: 0 };
    this.#blocks.push(block);
    return block;
  }
}
