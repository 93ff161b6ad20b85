import { BackdialError } from '../base/errors.js';
import { Batch } from './batch.js';
import { type Callback, type Transport, linkLost } from './transport.js';

/** A stream with something to send. */
export interface Source {
  /** Whether it is in the sender's queue. Only the sender sets this. */
  queued: boolean;
  /** Adds its next frames to the batch, and returns whether it has more to send. */
  takeTurn(batch: Batch): boolean;
}

/**
 * The most bytes that the transport is given at once. With more, control frames would wait too long
 * behind data.
 */
const MAX_IN_FLIGHT = 512 * 1024;
/** A batch is closed at this size, so that with one more frame it fits a pooled buffer of 256 KiB. */
const FULL_BATCH = 192 * 1024 + 256;
/** The bytes counted for each batch besides its data. This limits the number of tiny batches. */
const BATCH_COST = 1024;
/**
 * When this many streams are queued, they are sent without waiting for the end of the tick. The
 * peer can then work on them while we prepare the next ones. Otherwise each end would be idle while
 * the other works.
 */
const FULL_QUEUE = 32;
const FIELDS = 4;
/** The memory of one number in an array, including the array's spare capacity. */
const FIELD_COST = 12;

/** Decides what goes out next: control frames first, then the streams in turn. */
export class Sender {
  /** The total number of bytes given to the transport. */
  bytesSent = 0;
  readonly #transport: Transport;
  readonly #maxOwed: number;
  /** Type, flags, id and length of each control frame, one after another. */
  #control: number[] = [];
  #queue: Source[] = [];
  #inFlight = 0;
  /** The batches that the transport holds, oldest first. */
  readonly #batches: Batch[] = [];
  #flushing = false;
  #scheduled = false;
  #stopped = false;

  constructor(transport: Transport, maxOwed: number) {
    this.#transport = transport;
    this.#maxOwed = maxOwed;
  }

  /** The bytes that the transport has been given and has not yet sent. */
  get inFlight(): number {
    return this.#inFlight;
  }

  /** The approximate memory of the control frames that wait because the transport is full. */
  get owed(): number {
    return this.#room > 0 ? 0 : this.#control.length * FIELD_COST;
  }

  get #room(): number {
    return Math.min(MAX_IN_FLIGHT - this.#inFlight, this.#transport.room ?? Infinity);
  }

  /** Sends what has been waiting for the transport to have room. */
  resume(): void {
    if (this.#control.length > 0 || this.#queue.length > 0) this.#schedule();
  }

  control(type: number, flags: number, id: number, length: number): void {
    if (this.#stopped) return;
    this.#control.push(type, flags, id, length);
    this.#schedule();
  }

  wake(source: Source): void {
    if (source.queued) return;
    if (this.#queue.length >= FULL_QUEUE) this.flush();
    source.queued = true;
    this.#queue.push(source);
    this.#schedule();
  }

  /** Throws if the peer keeps sending frames that need an answer, but does not read the answers. */
  checkOwed(): void {
    if (this.#control.length <= this.#maxOwed * FIELDS) return;
    this.flush();
    if (this.#control.length === 0) return;
    const message = `the peer is owed over ${this.#maxOwed} frames that it does not read`;
    throw new BackdialError('LIMIT_EXCEEDED', `${message} (limits.owedFrames)`);
  }

  /** Calls back when the transport has finished with every buffer that it has now. */
  afterSent(callback: Callback): void {
    const last = this.#batches.at(-1);
    if (last) last.callbacks.push(callback);
    else process.nextTick(callback);
  }

  flush(room = this.#room): void {
    if (this.#stopped || this.#flushing || room <= 0) return;
    this.#flushing = true;
    const batch = new Batch();
    // The batch is listed before it is filled. A write that fails meanwhile may already have bytes
    // in it, and so must wait for it.
    this.#batches.push(batch);
    this.#packControl(batch);
    const queue = this.#queue;
    let served = 0;
    while (served < queue.length && batch.size < Math.min(room, FULL_BATCH)) {
      const source = queue[served++] as Source;
      if (source.takeTurn(batch)) queue.push(source);
      else source.queued = false;
      // The end of one stream can let another open, and its SYN must be sent before its data.
      this.#packControl(batch);
    }
    this.#queue = queue.slice(served);
    this.#flushing = false;
    if (batch.size > 0) this.#send(batch);
    else this.#dropEmpty(batch);
    if (batch.size >= FULL_BATCH && this.#queue.length > 0) this.flush(room - batch.size);
  }

  stop(): void {
    this.#stopped = true;
    this.#control = [];
    this.#queue = [];
  }

  /** Fails the pending writes after the transport has closed, since not every Duplex does so. */
  abandon(error: BackdialError): void {
    for (const batch of this.#batches.splice(0)) batch.settle(error);
  }

  #packControl(batch: Batch): void {
    const control = this.#control;
    if (control.length === 0) return;
    this.#control = [];
    for (let i = 0; i < control.length; i += FIELDS) {
      batch.control(control[i] ?? 0, control[i + 1] ?? 0, control[i + 2] ?? 0, control[i + 3] ?? 0);
    }
  }

  #dropEmpty(batch: Batch): void {
    this.#batches.pop();
    for (const callback of batch.callbacks) this.afterSent(callback);
  }

  #send(batch: Batch): void {
    const cost = batch.size + BATCH_COST;
    this.#inFlight += cost;
    this.bytesSent += batch.size;
    this.#transport.send(batch.finish(), (cause) => {
      this.#inFlight -= cost;
      const index = this.#batches.indexOf(batch);
      if (index < 0) return;
      this.#batches.splice(index, 1);
      batch.settle(cause && linkLost(cause));
      this.resume();
    });
  }

  // Schedules a flush. setImmediate runs after all the promise jobs and ticks that one read causes,
  // so the frames that they produce share one message.
  #schedule(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(Sender.#run, this);
  }

  static readonly #run = (sender: Sender): void => {
    sender.#scheduled = false;
    sender.flush();
  };
}
