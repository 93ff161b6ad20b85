import type { BackdialError } from '../base/errors.js';
import { overBudget } from './budget.js';
import { RST, WINDOW_UPDATE, protocolError, resetError, resetReason } from './frame.js';
import { type ChannelReader, Inflow } from './inflow.js';
import type { LinkClock } from './link-clock.js';
import type { MemoryReservation } from './memory-reservation.js';
import { Outflow } from './outflow.js';
import { ReceiveWindow, type WindowContext } from './receive-window.js';
import type { Sender } from './sender.js';
import type { Callback } from './transport.js';

/** What a channel needs from its session. */
export interface ChannelHost extends WindowContext {
  readonly sender: Sender;
  readonly clock: LinkClock;
  /** Whether the peer is backdial, and so understands the reason that a reset carries. */
  readonly extended: boolean;
  /** Frees memory from larger users if needed, and returns whether this stream's bytes fit. */
  makeRoom(asking: Channel): boolean;
  release(channel: Channel): void;
  checkIdle(): void;
}

/** Watches a stream without affecting it, for metrics and the audit log. */
export interface ChannelObserver {
  received(bytes: Buffer): void;
  closed(error: BackdialError | undefined): void;
}

// How long a closed stream waits for the peer's FIN before it sends a reset. A plain peer gets much
// longer, because Go drops unread data on a reset.
const LINGER_EXTENDED = 1000;
const LINGER_PLAIN = 60_000;
/** If a plain peer keeps sending after we close, it has this long to read before the reset. */
const LINGER_UNREAD = 250;

const IGNORE: ChannelReader = {
  data: (bytes) => bytes.length,
  end: () => undefined,
  fail: () => undefined,
};

/**
 * One yamux stream, without the overhead of a Node stream. Calls and relays use it directly.
 * `MuxStream` wraps it to behave like a socket.
 */
export class Channel {
  readonly id: number;
  /** It is `held` until our SYN may be sent, and then `sent` until the peer accepts the stream. */
  opening: 'held' | 'sent' | 'done' = 'held';
  observer: ChannelObserver | undefined;
  /**
   * The caller that opened the stream, according to the peer. When the link is over its memory
   * limit, streams are grouped by caller to choose which one to reset.
   */
  caller: string | undefined;
  readonly #host: ChannelHost;
  readonly #in: Inflow;
  readonly #out: Outflow;
  readonly #window: ReceiveWindow;
  #charged = 0;
  #reservation: MemoryReservation | undefined;
  #wanted = true;
  #released = false;
  /** Set by `close`. It is `with-reset` if the peer has sent bytes that nobody read. */
  #closing: 'quietly' | 'with-reset' | undefined;
  #linger: NodeJS.Timeout | undefined;
  /** A reset that arrived after the peer's FIN. It is kept until the reader has read the data. */
  #lateReset: BackdialError | undefined;

  constructor(host: ChannelHost, id: number) {
    this.id = id;
    this.#host = host;
    this.#in = new Inflow(this);
    this.#out = new Outflow(this, host.sender);
    this.#window = new ReceiveWindow(host);
  }

  get clock(): LinkClock {
    return this.#host.clock;
  }

  /** Whether the stream has been reset or is over, even if some of its bytes are still unread. */
  get broken(): boolean {
    return this.#released || this.#lateReset !== undefined;
  }

  /** Bytes that wait for the reader. */
  get waiting(): number {
    return this.#in.waiting;
  }

  /** Bytes that count against the link's budget. */
  get charged(): number {
    return this.#charged;
  }

  /**
   * The reservation that this stream's bytes are charged to, if they are not charged to its link.
   */
  get reservation(): MemoryReservation | undefined {
    return this.#reservation;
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

  /** Sends now as much as the window and the transport allow, so that it goes before a reset. */
  flush(): void {
    if (this.#out.queued) this.#host.sender.flush();
  }

  /**
   * Closes as a TCP socket does. It sends what was written and then FIN. If the peer keeps sending,
   * the stream is reset.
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
   * Counts memory that is used for this stream against the link's budget. A negative number
   * releases it, and so does the end of the stream. Throws if the bytes do not fit.
   */
  reserve(bytes: number): void {
    this.buffered(bytes);
    if (bytes <= 0 || this.#released || this.#host.makeRoom(this)) return;
    this.buffered(-bytes);
    throw overBudget();
  }

  /**
   * Charges this stream's bytes to `reservation` from now on. They still count against the link's
   * own limit too. The reservation is ended when the stream has closed and all its bytes are read.
   */
  chargeTo(reservation: MemoryReservation): void {
    const charged = this.#charged;
    this.buffered(-charged);
    this.#reservation = reservation;
    this.buffered(charged);
  }

  // The methods below are called by the session, the Inflow and the Outflow.

  start(state: 'sent' | 'done'): void {
    this.opening = state;
    this.#out.start();
  }

  expectData(length: number): void {
    this.#window.spend(length);
    // In Go, a Write that races with Close can send data after FIN. So only the stream is reset,
    // and the link stays open.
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
   * Handles a reset from the peer. If FIN came first, the data is complete and is kept for the
   * reader. The stream counts against the limits until that data is read. Otherwise a peer could
   * avoid every limit by sending a reset after each FIN.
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

  /** Fails the stream because its link has closed. */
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
    const reservation = this.#reservation;
    if (this.#released && !reservation) return;
    this.#charged += bytes;
    (reservation ?? this.#host.budget).charge(bytes);
    if (!reservation) return;
    if (!this.#released) this.#host.budget.host(bytes);
    // The check is deferred, because bytes are briefly not counted while they move from the receive
    // buffer to the reader.
    else if (this.#charged <= 0) queueMicrotask(() => this.#charged > 0 || reservation.end());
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
    if (!this.#in.complete) this.#reservation?.end();
  }

  #release(error: BackdialError | undefined): void {
    if (this.#released) return;
    if (this.#reservation) this.#host.budget.host(-this.#charged);
    else this.buffered(-this.#charged);
    if (this.#charged <= 0) this.#reservation?.end();
    this.#released = true;
    clearTimeout(this.#linger);
    this.#window.release();
    this.#host.release(this);
    this.observer?.closed(error);
  }
}
