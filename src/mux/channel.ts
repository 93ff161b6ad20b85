import type { BackdialError } from '../base/errors.js';
import { overBudget } from './budget.js';
import { RST, WINDOW_UPDATE, protocolError, resetError, resetReason } from './frame.js';
import { type ChannelReader, Inflow } from './inflow.js';
import type { MemoryReservation } from './memory-reservation.js';
import { Outflow } from './outflow.js';
import { ReceiveWindow, type WindowContext } from './receive-window.js';
import type { Sender } from './sender.js';
import type { Callback } from './transport.js';

/** What a channel needs from its session. */
export interface ChannelHost extends WindowContext {
  readonly sender: Sender;
  /** Whether the peer is backdial, which reads a reset's reason. */
  readonly extended: boolean;
  /** Says whether what is charged for this stream fits, after larger holders have paid. */
  makeRoom(asking: Channel): boolean;
  release(channel: Channel): void;
  checkIdle(): void;
}

/** Looks on without taking part, for metrics and audit. */
export interface ChannelObserver {
  received(bytes: Buffer): void;
  closed(error: BackdialError | undefined): void;
}

// How long a closed stream waits for the peer's FIN before it resets. Go drops unread data on a
// reset, so a plain peer gets far longer.
const LINGER_EXTENDED = 1000;
const LINGER_PLAIN = 60_000;
/** How long a plain peer that goes on sending has to read our last bytes, before the reset. */
const LINGER_UNREAD = 250;

const IGNORE: ChannelReader = {
  data: (bytes) => bytes.length,
  end: () => undefined,
  fail: () => undefined,
};

/**
 * One yamux stream, without the cost of a Node stream. Calls and relays use it as it is, and
 * `MuxStream` makes a socket of it.
 */
export class Channel {
  readonly id: number;
  /** `held` until our SYN may go out, and `sent` until the peer has shown that it accepted. */
  opening: 'held' | 'sent' | 'done' = 'held';
  observer: ChannelObserver | undefined;
  /** Whose stream the peer says it is. It decides who pays when the link is over its limit. */
  caller: string | undefined;
  readonly #host: ChannelHost;
  readonly #in: Inflow;
  readonly #out: Outflow;
  readonly #window: ReceiveWindow;
  #charged = 0;
  #payer: MemoryReservation | undefined;
  #wanted = true;
  #released = false;
  /** Set by `close`: `quietly` until the peer turns out to have sent bytes that nobody read. */
  #closing: 'quietly' | 'with-reset' | undefined;
  #linger: NodeJS.Timeout | undefined;
  /** A reset that came after the peer's FIN, while the reader has yet to take the data. */
  #lateReset: BackdialError | undefined;

  constructor(host: ChannelHost, id: number) {
    this.id = id;
    this.#host = host;
    this.#in = new Inflow(this);
    this.#out = new Outflow(this, host.sender);
    this.#window = new ReceiveWindow(host);
  }

  /** Bytes that wait for the reader. */
  get waiting(): number {
    return this.#in.waiting;
  }

  /** Bytes that count against the link's budget. */
  get charged(): number {
    return this.#charged;
  }

  /** Whose memory this stream's bytes are, if not simply its link's. */
  get payer(): MemoryReservation | undefined {
    return this.#payer;
  }

  /** Whether a session that is draining should wait for this stream. */
  get wanted(): boolean {
    return this.#wanted && !(this.#closing && this.#out.finished);
  }

  set wanted(value: boolean) {
    this.#wanted = value;
    this.#host.checkIdle();
  }

  read(reader: ChannelReader | undefined): void {
    this.#in.read(reader);
    if (this.#lateReset) this.#settle();
  }

  pause(): void {
    this.#in.pause();
  }

  resume(): void {
    this.#in.resume();
    if (this.#lateReset) this.#settle();
  }

  /** `done` fires once `bytes` may be reused. */
  write(bytes: Buffer, done?: Callback): void {
    this.#out.write(bytes, done);
  }

  end(done?: Callback): void {
    this.#out.end(done);
  }

  /** Sends now what credit and the transport allow, so that a reset does not overtake it. */
  flush(): void {
    if (this.#out.inLine) this.#host.sender.flush();
  }

  /**
   * Closes as a TCP socket does: what was written goes out, then FIN, and a peer that goes on
   * sending is reset.
   */
  close(): void {
    if (this.#closing) return;
    this.#closing = this.waiting > 0 ? 'with-reset' : 'quietly';
    this.#in.discard();
    this.#in.read(IGNORE);
    this.#out.end();
    this.#settle();
  }

  /** Breaks the stream at both ends. The local reader is told too. */
  reset(error: BackdialError): void {
    if (!this.#released && this.opening !== 'held') {
      const reason = this.#host.extended ? resetReason(error.code) : 0;
      this.#host.sender.control(WINDOW_UPDATE, RST, this.id, reason);
    }
    this.#fail(error, false);
  }

  /**
   * Counts memory held for this stream against the link's budget, until a negative number or the
   * stream's end gives it back. Throws if the budget cannot bear it.
   */
  reserve(bytes: number): void {
    this.buffered(bytes);
    if (bytes <= 0 || this.#released || this.#host.makeRoom(this)) return;
    this.buffered(-bytes);
    throw overBudget();
  }

  /**
   * From now on, `payer` answers for this stream's bytes, though the link's own limit still counts
   * them. It is ended once the stream is over and the last of its bytes have been taken.
   */
  chargeTo(payer: MemoryReservation): void {
    const charged = this.#charged;
    this.buffered(-charged);
    this.#payer = payer;
    this.buffered(charged);
  }

  // What follows is called by the session and by the two halves.

  start(state: 'sent' | 'done'): void {
    this.opening = state;
    this.#out.start();
  }

  expectData(length: number): void {
    this.#window.spend(length);
    // In Go, a Write that races with Close can do this, so it costs the stream and not the link.
    if (length > 0 && this.#in.complete) this.reset(protocolError('it sent data after FIN'));
  }

  receiveData(bytes: Buffer): void {
    if (this.#released) return;
    this.observer?.received(bytes);
    if (this.#closing === 'quietly') {
      this.#closing = 'with-reset';
      clearTimeout(this.#linger);
      this.#linger = undefined;
      this.#settle();
    }
    this.#in.push(bytes);
  }

  receiveCredit(bytes: number): void {
    if (bytes > 0) this.#out.addCredit(bytes);
  }

  receiveFin(): void {
    if (this.#released) return;
    this.#in.end();
    this.#settle();
  }

  /**
   * Data that arrived whole is kept for the reader. Until it is read the stream still counts, or
   * a peer could pass every limit by following each FIN with a reset.
   */
  receiveReset(error: BackdialError): void {
    if (!this.#in.complete || this.waiting === 0) {
      this.receiveFailure(error);
      return;
    }
    this.#lateReset = error;
    this.#out.fail(error);
    this.#in.fail(error, true);
  }

  /** The link is gone. */
  receiveFailure(error: BackdialError): void {
    if (!this.#released) this.#fail(error, true);
  }

  finSent(): void {
    this.#settle();
  }

  consumed(bytes: number): void {
    if (this.#released || this.#in.complete) return;
    const grant = this.#window.consume(bytes);
    if (grant > 0) this.#host.sender.control(WINDOW_UPDATE, 0, this.id, grant);
  }

  buffered(bytes: number): void {
    const payer = this.#payer;
    if (this.#released && !payer) return;
    this.#charged += bytes;
    (payer ?? this.#host.budget).charge(bytes);
    if (!payer) return;
    if (!this.#released) this.#host.budget.host(bytes);
    // Later, since bytes are uncounted for a moment as they pass from the inbox to the reader.
    else if (this.#charged <= 0) queueMicrotask(() => this.#charged > 0 || payer.end());
  }

  #settle(): void {
    if (this.#lateReset && this.waiting === 0) this.#release(this.#lateReset);
    if (this.#released || !this.#out.finished) return;
    const { extended } = this.#host;
    const unread = this.#closing === 'with-reset';
    if (this.#in.complete) {
      this.#release(undefined);
    } else if (unread && extended) {
      this.reset(resetError(0));
    } else if (this.#closing) {
      const plain = unread ? LINGER_UNREAD : LINGER_PLAIN;
      const delay = extended ? LINGER_EXTENDED : plain;
      this.#linger ??= setTimeout(() => this.reset(resetError(0)), delay).unref();
      this.#host.checkIdle();
    }
  }

  #fail(error: BackdialError, keepWhole: boolean): void {
    this.#release(this.#closing && this.#out.finished ? undefined : error);
    this.#out.fail(error);
    this.#in.fail(error, keepWhole);
    if (!this.#in.complete) this.#payer?.end();
  }

  #release(error: BackdialError | undefined): void {
    if (this.#released) return;
    if (this.#payer) this.#host.budget.host(-this.#charged);
    else this.buffered(-this.#charged);
    if (this.#charged <= 0) this.#payer?.end();
    this.#released = true;
    clearTimeout(this.#linger);
    this.#window.release();
    this.#host.release(this);
    this.observer?.closed(error);
  }
}
