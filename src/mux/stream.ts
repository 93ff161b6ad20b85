import type { AddressInfo } from 'node:net';
import { Duplex } from 'node:stream';
import { ownCopy } from '../base/allocator.js';
import { BackdialError } from '../base/errors.js';
import '../base/fast-ticks.js';
import { MAX_DELAY, checkDuration } from '../base/options.js';
import type { Channel } from './channel.js';
import type { ChannelReader } from './inflow.js';
import type { Callback } from './transport.js';

// The readable side buffers only one chunk, because the channel already buffers data compactly and
// counts it. The writable side buffers enough to send several frames in each system call.
const OPTIONS = { readableHighWaterMark: 1, writableHighWaterMark: 256 * 1024 };
/** Queued writes of less than this, on average, are joined into one frame. */
const SMALL_WRITE = 1024;

/**
 * A stream has no address. It reports the unspecified address, so that no access check can mistake
 * it for loopback.
 */
const NO_ADDRESS = { address: '0.0.0.0', family: 'IPv4', port: 0 };

function ignore(): void {
  // Streams fail routinely, so an error with no listener must not crash the process.
}

/**
 * A stream as a socket: a Duplex with backpressure and half-close, which `node:http`,
 * `node:http2` and `node:tls` accept in either role.
 */
export class MuxStream extends Duplex {
  /** The idle time set by `setTimeout`, in milliseconds. */
  timeout: number | undefined;
  bytesRead = 0;
  bytesWritten = 0;
  declare readonly localAddress: string;
  declare readonly localFamily: string;
  declare readonly localPort: number;
  declare readonly remoteAddress: string;
  declare readonly remoteFamily: string;
  declare readonly remotePort: number;
  /** @internal Called with any exception from a listener or a write callback. */
  onThrow: ((error: unknown) => void) | undefined;
  readonly #channel: Channel;
  #idleTimer: NodeJS.Timeout | undefined;
  #peerEnded = false;
  #borrower: ((bytes: Buffer) => void) | undefined;
  /** The size of the write that the channel is working on. */
  #sending = 0;

  /** @internal */
  constructor(channel: Channel) {
    super(OPTIONS);
    this.#channel = channel;
    this.on('error', ignore);
    channel.read(new MuxStream.#Reader(this));
  }

  /** The yamux stream id. */
  get id(): number {
    return this.#channel.id;
  }

  // As on a `net.Socket`. Libraries such as database clients read this and the next properties.

  get readyState(): 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  /** Always false, because a stream is already open when it is handed out. */
  get connecting(): boolean {
    return false;
  }

  /** Always false, as `connecting` is. */
  get pending(): boolean {
    return false;
  }

  address(): AddressInfo {
    return { ...NO_ADDRESS };
  }

  /**
   * Emits `connect` and `ready` on the next tick, for clients that connect a socket that they are
   * given. The stream is open already, and any address among the arguments is ignored.
   */
  connect(...args: unknown[]): this {
    const onConnect = args.at(-1);
    if (typeof onConnect === 'function') this.once('connect', onConnect as () => void);
    process.nextTick(() => {
      // A client that waits for `connect` added its listeners too late to see an earlier error.
      if (this.destroyed) this.emit('error', this.errored ?? wasReset());
      else for (const event of ['connect', 'ready']) this.emit(event);
    });
    return this;
  }

  /** Emits `timeout` after that long without traffic, as a socket does. 0 turns it off. */
  setTimeout(milliseconds: number, onTimeout?: () => void): this {
    this.timeout = checkDuration('timeout', milliseconds);
    clearTimeout(this.#idleTimer);
    this.#idleTimer = undefined;
    if (milliseconds === 0 || this.destroyed) {
      if (onTimeout) this.off('timeout', onTimeout);
      return this;
    }
    const delay = Math.min(milliseconds, MAX_DELAY);
    this.#idleTimer = setTimeout(() => this.emit('timeout'), delay).unref();
    return onTimeout ? this.once('timeout', onTimeout) : this;
  }

  /** Sends what has been written, and then closes. */
  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', () => this.destroy());
  }

  /** Resets the stream, even if its writing side has finished. */
  resetAndDestroy(): this {
    this.destroy();
    this.#channel.reset(wasReset());
    return this;
  }

  /** Marks the stream as idle, so that a link that is draining does not wait for it. */
  unref(): this {
    this.#channel.wanted = false;
    return this;
  }

  ref(): this {
    this.#channel.wanted = true;
    return this;
  }

  /** Does nothing: small writes are never held back. */
  setNoDelay(): this {
    return this;
  }

  /** Does nothing: the link keeps itself alive. */
  setKeepAlive(): this {
    return this;
  }

  /**
   * @internal If a listener throws, only this stream fails. Other streams and the process go on.
   */
  override emit(event: string | symbol, ...args: unknown[]): boolean {
    try {
      return super.emit(event, ...args);
    } catch (error) {
      this.#thrown(error);
      return true;
    }
  }

  /**
   * @internal While the stream flows, gives its chunks to `borrower` in place of `data` events. They
   * are valid only during the call, which saves a new buffer for each.
   */
  lendChunks(borrower: (bytes: Buffer) => void): void {
    this.#borrower = borrower;
  }

  /** @internal Counts bytes that were read, and wait to be written elsewhere, against its limits. */
  countUnwritten(bytes: number): void {
    this.#channel.buffered(bytes);
  }

  override resume(): this {
    super.resume();
    // Node calls `_read` again only after a `push`, and a chunk that is lent is not pushed.
    if (this.#borrower) this.#channel.resume();
    return this;
  }

  override end(...args: unknown[]): this {
    super.end(...(args as []));
    this.#endEarly();
    return this;
  }

  override _read(): void {
    this.#channel.resume();
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, done: Callback): void {
    this.#send(chunk, done);
    this.#sending = chunk.length;
    this.#endEarly();
  }

  override _writev(writes: { chunk: Buffer }[], done: Callback): void {
    const chunks = writes.map(({ chunk }) => chunk);
    const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
    if (size < chunks.length * SMALL_WRITE) this.#send(Buffer.concat(chunks, size), done);
    else chunks.forEach((chunk, i) => this.#send(chunk, i + 1 < chunks.length ? undefined : done));
    this.#sending = size;
    this.#endEarly();
  }

  override _final(done: Callback): void {
    this.#channel.end(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#idleTimer);
    // Node's HTTP modules destroy a socket right after end(), so that alone is an orderly close.
    const allWritten = this.writableEnded && this.writableLength === 0;
    if (allWritten && !error) {
      this.#channel.close();
    } else {
      // A server may refuse a request with write() and then destroy(). A socket delivers those
      // bytes, so this does too.
      if (this.writableLength > 0) this.#channel.flush();
      this.#channel.reset(wasReset());
    }
    done(error);
  }

  #send(chunk: Buffer, done: Callback | undefined): void {
    this.bytesWritten += chunk.length;
    this.#idleTimer?.refresh();
    this.#channel.write(chunk, done && this.#guarded(done));
  }

  /**
   * Queues FIN together with the last write, so that they share one message. Node calls `_final`
   * only after that write is done, which is too late.
   */
  #endEarly(): void {
    const lastWrite = this.#sending > 0 && this.#sending === this.writableLength;
    if (lastWrite && this.writableEnded) this.#channel.end();
  }

  /**
   * Catches exceptions from a write callback. The callbacks of many streams run in one loop, and
   * one that throws must not stop the others.
   */
  #guarded(done: Callback): Callback {
    return (failure) => {
      try {
        done(failure);
      } catch (error) {
        this.#thrown(error);
      }
    };
  }

  #thrown(error: unknown): void {
    this.destroy(error as Error);
    this.onThrow?.(error);
  }

  #offer(bytes: Buffer): void {
    this.bytesRead += bytes.length;
    this.#idleTimer?.refresh();
    if (this.#borrower && this.readableFlowing && this.readableLength === 0) {
      this.#borrower(bytes);
      if (this.isPaused()) this.#channel.pause();
    } else if (!this.push(ownCopy(bytes))) {
      this.#channel.pause();
    }
  }

  #fail(error: BackdialError): void {
    if (!this.#peerEnded || this.readableEnded) {
      this.destroy(error);
      return;
    }
    // All of the peer's data has arrived, so the reader gets it before the error.
    this.once('end', () => setImmediate(() => this.destroy(error)));
  }

  // This is a separate class because the method names of a reader clash with those of Duplex.
  static readonly #Reader = class implements ChannelReader {
    readonly #stream: MuxStream;

    constructor(stream: MuxStream) {
      this.#stream = stream;
    }

    data(bytes: Buffer): number {
      this.#stream.#offer(bytes);
      return bytes.length;
    }

    end(): void {
      this.#stream.#peerEnded = true;
      this.#stream.push(null);
      // As on a socket, `end` is emitted even if nobody reads.
      this.#stream.read(0);
    }

    fail(error: BackdialError): void {
      this.#stream.#fail(error);
    }
  };
}

// The address fields are on the prototype. They then cost nothing to create for each stream, and
// can still be assigned.
for (const end of ['local', 'remote']) {
  const { address, family, port } = NO_ADDRESS;
  const fields = { [`${end}Address`]: address, [`${end}Family`]: family, [`${end}Port`]: port };
  Object.assign(MuxStream.prototype, fields);
}

function wasReset(): BackdialError {
  return new BackdialError('STREAM_RESET', 'the stream was reset');
}
