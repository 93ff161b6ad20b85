import { Duplex } from 'node:stream';
import { BackdialError } from '../base/errors.js';
import type { Channel } from '../mux/channel.js';
import { protocolError } from '../mux/frame.js';
import type { Callback } from '../mux/transport.js';
import * as records from './records.js';

/** The largest datagram that UDP over IPv4 can carry, in bytes. */
const MAX_DATAGRAM = 65_507;
/** The bytes of one flow that may wait for the link. A datagram that does not fit is dropped. */
export const FLOW_QUEUE = 256 * 1024;
/** The writes that are kept for a writer that ignores backpressure. Later ones are dropped. */
const WAITING_WRITES = 1024;

/** The memory of a queued datagram. The fixed part puts a bound on empty ones too. */
export function weightOf(datagram: Uint8Array): number {
  return datagram.length + 128;
}

function ignore(): void {
  // Flows fail routinely, so an error with no listener must not crash the process.
}

/**
 * One UDP flow, as an object-mode Duplex in which each chunk is a whole datagram. A flow has no
 * half-close, so it is over when either side ends it.
 */
export class DatagramStream extends Duplex {
  readonly #channel: Channel;
  /** The weight of the datagrams that the link has not taken yet. */
  #queued = 0;
  /** The callback of a write that waits for the queue to shrink. */
  #blocked: Callback | undefined;
  #peerEnded = false;

  /** @internal */
  constructor(channel: Channel) {
    super({ objectMode: true, allowHalfOpen: false });
    this.#channel = channel;
    this.on('error', ignore);
    channel.read(new DatagramStream.#Reader(channel, this));
  }

  /** @internal Sends a datagram or drops it. It is for sockets, whose senders cannot be paused. */
  send(datagram: Uint8Array): void {
    const fits = datagram.length <= MAX_DATAGRAM && this.#queued + weightOf(datagram) <= FLOW_QUEUE;
    if (fits && this.writable) this.#enqueue(datagram);
  }

  override write(datagram: unknown, ...rest: unknown[]): boolean {
    if (!this.writable || this.writableLength < WAITING_WRITES) {
      return super.write(datagram, ...(rest as []));
    }
    const done = rest.at(-1);
    if (typeof done === 'function') process.nextTick(done);
    return false;
  }

  override _read(): void {
    this.#channel.resume();
  }

  override _write(chunk: unknown, encoding: BufferEncoding | undefined, done: Callback): void {
    const datagram = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
    if (!(datagram instanceof Uint8Array)) {
      done(new BackdialError('INVALID_INPUT', 'a datagram is a Buffer, a Uint8Array or a string'));
    } else if (datagram.length > MAX_DATAGRAM) {
      const message = `the datagram is ${datagram.length} bytes, and the limit is ${MAX_DATAGRAM}`;
      done(new BackdialError('LIMIT_EXCEEDED', message));
    } else {
      this.#enqueue(datagram);
      if (this.#queued < FLOW_QUEUE) done();
      else this.#blocked = done;
    }
  }

  override _final(done: Callback): void {
    // Once the peer has ended the flow, what is still queued has no receiver.
    if (this.#peerEnded) done();
    else this.#channel.end((error) => process.nextTick(done, this.#peerEnded ? null : error));
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // An orderly close would wait behind the queue, perhaps for ever.
    if (error instanceof BackdialError) this.#channel.reset(error);
    else if (!error && this.#queued === 0) this.#channel.close();
    else this.#channel.reset(new BackdialError('STREAM_RESET', 'the flow was reset'));
    done(error);
  }

  #enqueue(datagram: Uint8Array): void {
    const weight = weightOf(datagram);
    try {
      this.#channel.reserve(weight);
    } catch {
      // There is no memory for the datagram, so it is dropped.
      return;
    }
    const record = records.recordHeader(records.BYTES_VALUE, datagram.length, datagram.length);
    record.set(datagram, records.RECORD_HEADER);
    this.#queued += weight;
    this.#channel.write(record, () => {
      this.#channel.reserve(-weight);
      this.#queued -= weight;
      if (!this.#blocked || this.#queued >= FLOW_QUEUE) return;
      // The callback runs user code, which must not interrupt the link's other callbacks.
      process.nextTick(this.#blocked);
      this.#blocked = undefined;
    });
  }

  // This is a separate class because the method names of a reader clash with those of Duplex.
  static readonly #Reader = class extends records.RecordReader {
    readonly #flow: DatagramStream;

    constructor(channel: Channel, flow: DatagramStream) {
      super(channel);
      this.#flow = flow;
    }

    end(): void {
      if (this.midRecord) {
        this.reject(protocolError('it ended a flow in the middle of a datagram'));
        return;
      }
      this.#flow.#peerEnded = true;
      this.#flow.push(null);
      // As on a socket, `end` is emitted even if nobody reads.
      this.#flow.read(0);
    }

    fail(error: BackdialError): void {
      if (!this.#flow.#peerEnded) this.#flow.destroy(error);
    }

    protected expect(type: number, length: number): void {
      if (type !== records.BYTES_VALUE) throw records.unexpectedRecord(type);
      records.checkSize('the datagram', length, MAX_DATAGRAM);
    }

    protected record(_type: number, bytes: Buffer, start: number, end: number): void {
      if (!this.#flow.push(Buffer.from(bytes.subarray(start, end)))) this.channel.pause();
    }

    protected reject(error: BackdialError): void {
      this.channel.read(undefined);
      this.#flow.destroy(error);
    }
  };
}
