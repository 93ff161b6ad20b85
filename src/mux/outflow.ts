import { BackdialError } from '../base/errors.js';
import { type Batch, MAX_MESSAGE } from './batch.js';
import { FIN, INITIAL_WINDOW, MAX_UINT32, WINDOW_UPDATE, protocolError } from './frame.js';
import type { Sender, Source } from './sender.js';
import type { Callback } from './transport.js';

interface Write {
  rest: Buffer;
  done: Callback | undefined;
}

export interface OutflowOwner {
  readonly id: number;
  finSent(): void;
}

/** The sending half of a stream: writes that wait for credit, and then FIN. */
export class Outflow implements Source {
  queued = false;
  /** Whether `end` has been called. */
  ending = false;
  /** Whether FIN has gone out. */
  finished = false;
  readonly #owner: OutflowOwner;
  readonly #sender: Sender;
  #writes: Write[] = [];
  #credit = INITIAL_WINDOW;
  #started = false;
  #onFinish: Callback | undefined;
  #failure: BackdialError | undefined;

  constructor(owner: OutflowOwner, sender: Sender) {
    this.#owner = owner;
    this.#sender = sender;
  }

  /** Allows frames to be sent. It is called once the stream's SYN is no longer delayed. */
  start(): void {
    this.#started = true;
    this.#wake();
  }

  write(bytes: Buffer, done?: Callback): void {
    if (this.#failure || (this.ending && bytes.length > 0)) {
      this.#refuse(done, this.#failure ?? new BackdialError('STREAM_RESET', 'write after end'));
    } else if (bytes.length > 0 || this.#writes.length > 0) {
      this.#writes.push({ rest: bytes, done });
      this.#wake();
    } else if (done) {
      this.#sender.afterSent(done);
    }
  }

  /** Sends FIN after the queued writes. A second call can supply `done` if the first did not. */
  end(done?: Callback): void {
    if (this.#failure) {
      this.#refuse(done, this.#failure);
    } else if (!this.finished) {
      this.ending = true;
      this.#onFinish ??= done;
      this.#wake();
    } else if (done) {
      this.#sender.afterSent(done);
    }
  }

  addCredit(bytes: number): void {
    this.#credit += bytes;
    if (this.#credit > MAX_UINT32) throw protocolError('its credit overflows 32 bits');
    this.#wake();
  }

  fail(error: BackdialError): void {
    this.#failure = error;
    for (const { done } of this.#writes) this.#refuse(done, error);
    this.#refuse(this.#onFinish, error);
    this.#writes = [];
    this.#onFinish = undefined;
  }

  takeTurn(batch: Batch): boolean {
    let share = Math.min(this.#credit, MAX_MESSAGE);
    for (let write = this.#writes[0]; write; write = this.#writes[0]) {
      const whole = write.rest.length <= share;
      const body = whole ? write.rest : write.rest.subarray(0, share);
      if (body.length > 0) batch.data(this.#owner.id, body);
      this.#credit -= body.length;
      share -= body.length;
      if (!whole) {
        write.rest = write.rest.subarray(body.length);
        return this.#credit > 0;
      }
      this.#writes.shift();
      if (write.done) batch.callbacks.push(write.done);
    }
    if (this.ending && !this.finished && !this.#failure) this.#finish(batch);
    return false;
  }

  #finish(batch: Batch): void {
    batch.control(WINDOW_UPDATE, FIN, this.#owner.id, 0);
    if (this.#onFinish) batch.callbacks.push(this.#onFinish);
    this.#onFinish = undefined;
    this.finished = true;
    this.#owner.finSent();
  }

  #wake(): void {
    const hasWork = this.#writes.length > 0 ? this.#credit > 0 : this.ending && !this.finished;
    if (hasWork && this.#started) this.#sender.wake(this);
  }

  // Fails a write. The callback waits for the transport, which may still be using part of the
  // write's buffer.
  #refuse(done: Callback | undefined, error: BackdialError): void {
    if (done) this.#sender.afterSent(() => done(error));
  }
}
