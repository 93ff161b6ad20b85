import { BackdialError } from '../base/errors.js';
import { Batch } from './batch.js';
import { type Callback, type Transport, linkLost } from './transport.js';

/** A stream with something to send. */
export interface Source {
  /** Whether it stands in the sender's line. Only the sender sets this. */
  inLine: boolean;
  /** Adds one turn's frames, and says whether it wants another turn. */
  takeTurn(batch: Batch): boolean;
}

/** Bytes left with the transport at once. Beyond this, control frames could no longer overtake. */
const MAX_IN_FLIGHT = 512 * 1024;
/** What a batch costs in bookkeeping, so that tiny ones are bounded in number too. */
const BATCH_COST = 1024;
/**
 * With this many streams in line, they go out without waiting for the end of the tick. The peer
 * then works on them while we make the next ones, and otherwise the two would take turns.
 */
const FULL_LINE = 32;
const FIELDS = 4;
/** A number in an array, with the room that the array keeps spare. */
const FIELD_COST = 12;

/** Decides what goes out next: control frames first, then the streams in turn. */
export class Sender {
  /** All that has been handed to the transport. */
  bytesSent = 0;
  readonly #transport: Transport;
  readonly #maxOwed: number;
  /** Type, flags, id and length of each control frame, one after another. */
  #control: number[] = [];
  #line: Source[] = [];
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

  /** What the transport has been given, and has yet to send. */
  get inFlight(): number {
    return this.#inFlight;
  }

  /** About the memory of the control frames that cannot go out, because the transport is full. */
  get owed(): number {
    return this.#inFlight < MAX_IN_FLIGHT ? 0 : this.#control.length * FIELD_COST;
  }

  control(type: number, flags: number, id: number, length: number): void {
    if (this.#stopped) return;
    this.#control.push(type, flags, id, length);
    this.#schedule();
  }

  wake(source: Source): void {
    if (source.inLine) return;
    if (this.#line.length >= FULL_LINE) this.flush();
    source.inLine = true;
    this.#line.push(source);
    this.#schedule();
  }

  /** Throws if the peer goes on asking for answers that it does not read. */
  checkOwed(): void {
    if (this.#control.length <= this.#maxOwed * FIELDS) return;
    this.flush();
    if (this.#control.length === 0) return;
    const message = `the peer is owed over ${this.#maxOwed} frames that it does not read`;
    throw new BackdialError('LIMIT_EXCEEDED', `${message} (limits.owedFrames)`);
  }

  /** Calls back once the transport has let go of every buffer that it holds now. */
  afterSent(callback: Callback): void {
    const last = this.#batches.at(-1);
    if (last) last.callbacks.push(callback);
    else process.nextTick(callback);
  }

  flush(room = MAX_IN_FLIGHT - this.#inFlight): void {
    if (this.#stopped || this.#flushing || room <= 0) return;
    this.#flushing = true;
    const batch = new Batch();
    // Listed from the start, since a write that fails during a turn may already be part of it.
    this.#batches.push(batch);
    this.#packControl(batch);
    const line = this.#line;
    let served = 0;
    while (served < line.length && batch.size < room) {
      const source = line[served++] as Source;
      if (source.takeTurn(batch)) line.push(source);
      else source.inLine = false;
      // The end of one stream can open another, whose SYN must go ahead of its data.
      this.#packControl(batch);
    }
    this.#line = line.slice(served);
    this.#flushing = false;
    if (batch.size > 0) this.#send(batch);
    else this.#dropEmpty(batch);
  }

  stop(): void {
    this.#stopped = true;
    this.#control = [];
    this.#line = [];
  }

  /** The transport is gone. Not every Duplex calls back for the writes that it was holding. */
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
      if (this.#control.length > 0 || this.#line.length > 0) this.#schedule();
    });
  }

  // setImmediate runs after the promise jobs and ticks that one read sets off, so all the frames
  // that they produce share a message.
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
