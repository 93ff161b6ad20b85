import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { returnBuffer, takeCopy } from '../base/buffer-pool.js';
import { MuxStream } from '../mux/stream.js';
import { readInto } from './internals.js';

/** The source is paused while this many bytes wait to be written. */
const HIGH_WATER = 256 * 1024;
/** The least that one write counts for, in bytes. This limits the number of tiny writes. */
const WRITE_COST = 1024;
/** A chunk of this size shows that a connection moves data in bulk. */
const BULK = 16 * 1024;

/** What all the sockets that are pumped in bulk read into, one at a time. */
let readBuffer: Buffer | undefined;

function uncork(socket: Duplex): void {
  socket.uncork();
}

/**
 * Carries data from one connection to another, as `pipe` does without `end`. Once the data comes in
 * bulk, it allocates no buffers: each chunk is borrowed from the source, and copied into a buffer of
 * the pool until it has been written.
 */
export class Pump {
  readonly #from: Duplex;
  readonly #to: Duplex;
  #unwritten = 0;
  #borrowing = false;

  constructor(from: Duplex, to: Duplex) {
    this.#from = from;
    this.#to = to;
    from.on('data', (bytes: Buffer) => this.#take(bytes)).resume();
  }

  /** Call it when the destination has closed, since its last writes may never call back. */
  stop(): void {
    this.#count(-this.#unwritten);
  }

  #take(bytes: Buffer): void {
    if (bytes.length >= BULK && !this.#borrowing) this.#borrow();
    this.#write(bytes);
  }

  #borrow(): void {
    const from = this.#from;
    const copy = (bytes: Buffer): void => {
      const buffer = takeCopy(bytes);
      this.#write(buffer.subarray(0, bytes.length), buffer);
    };
    // Only these two are sure to be finished with a buffer when a write calls back.
    if (!(this.#to instanceof Socket || this.#to instanceof MuxStream)) return;
    if (from instanceof MuxStream) from.lendChunks(copy);
    else if (!readInto(from, (readBuffer ??= Buffer.allocUnsafeSlow(HIGH_WATER)), copy)) return;
    this.#borrowing = true;
  }

  #write(bytes: Buffer, pooled?: Buffer): void {
    const [from, to] = [this.#from, this.#to];
    if (!to.writable) {
      from.pause();
      return;
    }
    // The chunks of one turn leave in one system call. A MuxStream gathers them by itself.
    if (bytes.length >= BULK && to instanceof Socket && !to.writableCorked) {
      to.cork();
      setImmediate(uncork, to);
    }
    const cost = Math.max((pooled ?? bytes).length, WRITE_COST);
    this.#count(cost);
    to.write(bytes, (error) => {
      if (error || to.destroyed) return;
      if (pooled) returnBuffer(pooled);
      this.#count(-cost);
      if (this.#unwritten < HIGH_WATER && from.isPaused()) from.resume();
    });
    if (this.#unwritten < HIGH_WATER) return;
    // A socket often takes it all at once, and then nothing waits.
    to.uncork();
    if (to.writableLength > 0) from.pause();
  }

  #count(bytes: number): void {
    this.#unwritten += bytes;
    if (this.#from instanceof MuxStream) this.#from.countUnwritten(bytes);
  }
}
