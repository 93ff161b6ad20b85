import type { FileHandle } from 'node:fs/promises';
import { returnBuffer, takeCopy } from '../../base/buffer-pool.js';

/** The sender is paused while this many bytes wait for the disk. */
const HIGH_WATER = 512 * 1024;
/** The least that one piece counts for, in bytes. This limits the number of tiny pieces. */
const PIECE_COST = 1024;
/** The disk is told to catch up after this many bytes, so that the last sync has little to do. */
const SYNC_EVERY = 16 * 1024 * 1024;

/** Writes borrowed bytes to a file in the background, one after another. */
export class FileWriter {
  /** Where the next write goes. */
  position: number;
  readonly #file: FileHandle;
  #queue: { buffer: Buffer; bytes: Buffer }[] = [];
  #queued = 0;
  #unsynced = 0;
  #writing: Promise<void> | undefined;
  #syncing: Promise<void> | undefined;

  constructor(file: FileHandle, position: number) {
    this.#file = file;
    this.position = position;
  }

  /** Returns a promise if the caller must wait. After a failure, that comes soon and rejects. */
  write(bytes: Buffer): Promise<void> | undefined {
    const buffer = takeCopy(bytes);
    this.#queue.push({ buffer, bytes: buffer.subarray(0, bytes.length) });
    this.#queued += Math.max(bytes.length, PIECE_COST);
    if (!this.#writing) (this.#writing = this.#drain()).catch(() => undefined);
    return this.#queued >= HIGH_WATER ? this.#writing : undefined;
  }

  /** Resolves once all that was given has been written. */
  async flush(): Promise<void> {
    await this.#writing;
    await this.#syncing;
  }

  async #drain(): Promise<void> {
    while (this.#queue.length > 0) {
      const pieces = this.#queue;
      [this.#queue, this.#queued] = [[], 0];
      await this.#writeAll(pieces.map(({ bytes }) => bytes));
      for (const { buffer } of pieces) returnBuffer(buffer);
      if (this.#unsynced >= SYNC_EVERY && !this.#syncing) this.#syncInBackground();
    }
    this.#writing = undefined;
  }

  async #writeAll(chunks: Buffer[]): Promise<void> {
    const { bytesWritten } = await this.#file.writev(chunks, this.position);
    this.position += bytesWritten;
    this.#unsynced += bytesWritten;
    // A disk that fills up takes a part. Writing the rest gives the error.
    const whole = bytesWritten === chunks.reduce((sum, { length }) => sum + length, 0);
    if (!whole) await this.#writeAll([Buffer.concat(chunks).subarray(bytesWritten)]);
  }

  /** A failed sync stays in `#syncing`, because the system reports a lost write only once. */
  #syncInBackground(): void {
    this.#unsynced = 0;
    this.#syncing = this.#file.datasync().then(() => void (this.#syncing = undefined));
    this.#syncing.catch(() => undefined);
  }
}
