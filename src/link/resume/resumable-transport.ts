import { BackdialError } from '../../base/errors.js';
import type { Budget } from '../../mux/budget.js';
import { protocolError } from '../../mux/frame.js';
import type { Callback, Transport, TransportReceiver } from '../../mux/transport.js';
import { finalCloseCodeFor, isFinal } from '../websocket/close-codes.js';
import type { Connection, ConnectionListener } from '../websocket/connection.js';
import { BINARY, encodeFrame } from '../websocket/frame.js';
import { type LogOwner, ReplayLog } from './replay-log.js';
import { TRAILER_SIZE, isIntact, newlyAcknowledged, writeTrailer } from './trailer.js';

/** Received bytes are acknowledged at once after this many, and otherwise after a short quiet. */
const ACK_BYTES = 256 * 1024;
const ACK_DELAY = 200;
/** What a link may keep for replay while memory is short. It leaves room for an acknowledgement. */
const LOG_WHEN_SHORT = 2 * ACK_BYTES;

/** What finds a transport its next connection: the dialling end's redial, or the server's table. */
export interface TransportKeeper {
  /** Bytes of the session have been sent or received. */
  active?(): void;
  suspended(): void;
  ended(): void;
}

/** Carries a session over one WebSocket connection after another, and loses no byte between them. */
export class ResumableTransport implements Transport, ConnectionListener, LogOwner {
  /** The count of the session's bytes that have been received, in whole messages. */
  received = 0;
  keeper: TransportKeeper | undefined;
  /** Milliseconds for which the session is kept without a connection. */
  readonly grace: number;
  readonly #log: ReplayLog;
  readonly #maxLog: number;
  readonly budget: Budget | undefined;
  #receiver!: TransportReceiver;
  #connection: Connection | undefined;
  /** The peer's count at the next message. It is behind `received` while duplicates arrive. */
  #position = 0;
  #heardBefore = 0;
  /** The highest count that the peer has been told of. */
  #told = 0;
  #ackInFlight = false;
  #ackTimer: NodeJS.Timeout | undefined;
  #graceTimer: NodeJS.Timeout | undefined;
  #ending: BackdialError | undefined;

  constructor(connection: Connection, grace: number, maxLog: number) {
    const { dialled, budget } = connection.settings;
    this.grace = grace;
    this.#connection = connection;
    this.#log = new ReplayLog(dialled, this);
    this.#maxLog = maxLog;
    this.budget = budget;
  }

  get bytesHeard(): number {
    return this.#heardBefore + (this.#connection?.bytesRead ?? 0);
  }

  get unacknowledged(): number {
    return this.#log.sent - this.#log.acknowledged;
  }

  get room(): number {
    if (!this.#connection) return 0;
    const most = this.budget?.halfSpent ? Math.min(LOG_WHEN_SHORT, this.#maxLog) : this.#maxLog;
    return most - this.#log.size;
  }

  start(receiver: TransportReceiver): void {
    this.#receiver = receiver;
    this.#connection?.start(this);
  }

  canResumeFrom(peerReceived: number): boolean {
    return !this.#ending && this.#log.canReplayFrom(peerReceived);
  }

  /** Goes on over a new connection. The counts are those that its handshake gave. */
  resume(connection: Connection, peerReceived: number, ownReceived: number): void {
    this.#detach();
    clearTimeout(this.#graceTimer);
    this.#graceTimer = undefined;
    this.#connection = connection;
    this.#position = this.#told = ownReceived;
    connection.start(this);
    this.#log.replay(peerReceived, connection);
    this.#receiver.transportResumed();
  }

  suspend(reason: BackdialError): void {
    if (!this.#connection || this.#ending) return;
    this.#detach();
    const message = `${reason.message}, and was not resumed within ${this.grace} ms`;
    const expire = (): void => this.#receiver.close(new BackdialError('LINK_CLOSED', message));
    this.#graceTimer = setTimeout(expire, this.grace);
    this.keeper?.suspended();
    this.#receiver.transportSuspended(reason);
  }

  send(messages: Buffer[], done: Callback): void {
    // Without a connection there is no room, so only the last frames of a closing session come here.
    if (!this.#connection) {
      process.nextTick(done);
      return;
    }
    this.#told = this.received;
    this.#log.send(messages, this.received, this.#connection, done);
    this.keeper?.active?.();
  }

  close(reason: BackdialError): void {
    if (this.#ending) return;
    this.#ending = reason;
    clearTimeout(this.#ackTimer);
    clearTimeout(this.#graceTimer);
    this.#log.clear();
    this.keeper?.ended();
    if (this.#connection) this.#connection.close(finalCloseCodeFor(reason), reason.message);
    else queueMicrotask(() => this.#receiver.transportClosed(reason));
  }

  /** It still sends a close frame if the socket takes one at once, so that the peer does not wait. */
  destroy(reason: BackdialError): void {
    this.close(reason);
    this.#connection?.destroy();
  }

  // The next five are called by the log and by the current connection.

  evicted(error: BackdialError): void {
    this.#receiver.close(error);
  }

  closing(reason: BackdialError): void {
    if (isFinal(reason)) this.#receiver.close(reason);
    else this.suspend(reason);
  }

  closed(reason: BackdialError): void {
    if (this.#ending) this.#receiver.transportClosed(reason);
    else this.suspend(reason);
  }

  partOfMessage(): void {
    this.#acknowledgeSoon();
  }

  message(message: Buffer): void {
    if (this.#ending) return;
    if (!isIntact(message, this.#position)) {
      this.suspend(new BackdialError('LINK_CLOSED', 'a message was damaged on its way'));
      return;
    }
    const acknowledged = newlyAcknowledged(message, this.#log.acknowledged);
    if (acknowledged > this.unacknowledged) {
      this.#receiver.close(protocolError('it acknowledged more than was sent'));
      return;
    }
    if (acknowledged > 0) {
      this.#log.acknowledge(this.#log.acknowledged + acknowledged);
      this.#receiver.transportWritable();
      // An acknowledgement that comes alone shows that the link has gone quiet.
      if (message.length === TRAILER_SIZE) this.#log.trim();
    }
    const length = message.length - TRAILER_SIZE;
    this.#position += length;
    const fresh = this.#position - this.received;
    if (length > 0) this.#acknowledgeSoon();
    if (fresh <= 0) return;
    const untold = this.received - this.#told;
    this.received = this.#position;
    // Deferred, since a message that goes out in this turn carries the acknowledgement anyway.
    if (untold < ACK_BYTES && untold + fresh >= ACK_BYTES) setImmediate(() => this.#acknowledge());
    this.keeper?.active?.();
    this.#receiver.receive(message.subarray(length - fresh, length));
  }

  #detach(): void {
    this.#heardBefore = this.bytesHeard;
    this.#connection?.abandon();
    this.#connection = undefined;
    this.#ackInFlight = false;
  }

  #acknowledgeSoon(): void {
    this.#ackTimer ??= setTimeout(() => {
      this.#ackTimer = undefined;
      this.#log.trim();
      this.#acknowledge();
    }, ACK_DELAY).unref();
  }

  /**
   * Sends a message that holds only a trailer. It does so in the middle of a long message too,
   * which shows the peer that a slow line is alive.
   */
  #acknowledge(): void {
    const connection = this.#connection;
    if (!connection || (this.#told === this.received && !connection.midMessage)) return;
    if (this.#ackInFlight) {
      this.#acknowledgeSoon();
      return;
    }
    this.#ackInFlight = true;
    this.#told = this.received;
    const trailer = Buffer.allocUnsafe(TRAILER_SIZE);
    writeTrailer(trailer, 0, this.received, this.#log.sent);
    connection.write(encodeFrame(BINARY, trailer, connection.settings.dialled), () => {
      this.#ackInFlight = false;
    });
  }
}
