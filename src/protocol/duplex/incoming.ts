import { Readable } from 'node:stream';

/** Bytes that must wait are packed into blocks of this size, so that tiny pieces cost no more. */
const BLOCK = 64 * 1024;

/** The reading end of stdin, stdout or stderr. Its owner limits how much it holds. */
export class Incoming extends Readable {
  /** The bytes that wait for the reader. */
  waiting = 0;
  /** Whether the sender has ended it. */
  complete = false;
  readonly #onTaken: (bytes: number) => void;
  #blocks: Buffer[] = [];
  /** The bytes in the last block. All the others are full. */
  #filled = 0;
  #wanted = false;
  #failure: Error | undefined;

  /** `onTaken` is told of bytes that were read, or dropped because the reader has gone. */
  constructor(onTaken: (bytes: number) => void) {
    super({ highWaterMark: 0 });
    this.#onTaken = onTaken;
    // The run reports its own failure, so an error with no listener must not crash the process.
    this.on('error', () => undefined);
  }

  /** Takes a copy of `bytes`. */
  add(bytes: Buffer): void {
    if (this.destroyed) this.#onTaken(bytes.length);
    else if (this.#wanted) this.#give(Buffer.from(bytes));
    else this.#store(bytes);
  }

  /** Ends the stream after the bytes that wait, with an error if one is given. */
  finish(failure?: Error): void {
    if (this.complete) return;
    this.complete = true;
    this.#failure = failure;
    if (this.waiting > 0 || (failure && this.readableLength > 0 && !this.#wanted)) return;
    this.#close();
    // As on a socket, `end` is emitted even if nobody reads.
    this.read(0);
  }

  override _read(): void {
    const block = this.#blocks.shift();
    if (block) {
      const chunk = this.#blocks.length > 0 ? block : block.subarray(0, this.#filled);
      this.waiting -= chunk.length;
      // A small chunk is copied, so that a reader who keeps it does not keep a whole block.
      this.#give(chunk.length < BLOCK / 2 ? Buffer.from(chunk) : chunk);
    } else if (this.complete) this.#close();
    else this.#wanted = true;
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const dropped = this.waiting;
    this.#blocks = [];
    this.waiting = 0;
    this.#onTaken(dropped);
    done(error);
  }

  #store(bytes: Buffer): void {
    this.waiting += bytes.length;
    for (let at = 0; at < bytes.length;) {
      if (this.#blocks.length === 0 || this.#filled === BLOCK) {
        this.#blocks.push(Buffer.allocUnsafe(BLOCK));
        this.#filled = 0;
      }
      const copied = bytes.copy(this.#blocks.at(-1) as Buffer, this.#filled, at);
      this.#filled += copied;
      at += copied;
    }
  }

  #give(chunk: Buffer): void {
    this.#wanted = false;
    this.push(chunk);
    this.#onTaken(chunk.length);
  }

  #close(): void {
    if (this.#failure) this.destroy(this.#failure);
    else this.push(null);
  }
}
