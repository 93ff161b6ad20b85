import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { type BackdialError, toBackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import type { Budget } from '../../mux/budget.js';
import { HEADER_SIZE, protocolError } from '../../mux/frame.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import { maxWindow } from '../../mux/session.js';
import { CLOSE_GRACE, type Callback, linkLost } from '../../mux/transport.js';
import { readInto } from '../../net/internals.js';
import { NO_CODE, closeCodeFor, reasonOfClose } from './close-codes.js';
import { CLOSE, PING, PONG, encodeFrame } from './frame.js';
import { type MessageHandler, MessageReader } from './message-reader.js';

const MAX_REASON_BYTES = 123;
const READ_SIZE = 512 * 1024;

/** What all connections read into, one at a time. */
let readBuffer: Buffer | undefined;

/** The largest message on an extended link. Ours are at most 64 KiB. */
const EXTENDED_MESSAGE = 1024 * 1024;

/** The largest message to take. A plain peer may fill its whole window with one message. */
export function maxMessage(limits: Limits, extended: boolean): number {
  return extended ? EXTENDED_MESSAGE : maxWindow(limits) + HEADER_SIZE;
}

export interface ConnectionListener {
  message(payload: Buffer): void;
  /** Bytes have come that leave a message unfinished. */
  partOfMessage?(): void;
  /** The peer has sent a close frame, or has broken the protocol or a limit. Called once at most. */
  closing(reason: BackdialError): void;
  /** The socket is gone. Called once. */
  closed(reason: BackdialError): void;
}

export interface ConnectionSettings {
  /** Whether this end dialled. That end masks its frames, and believes the server's close codes. */
  dialled: boolean;
  maxMessage: number;
  /** What unfinished messages count against. */
  budget: Budget | undefined;
}

/** One WebSocket connection, after its handshake: binary messages, pings and the closing handshake. */
export class Connection implements MessageHandler {
  /** Every byte that has been read, even of an unfinished message. */
  bytesRead = 0;
  readonly socket: Duplex;
  readonly settings: ConnectionSettings;
  readonly #reader: MessageReader;
  #listener: ConnectionListener | undefined;
  /** Made at the first message that spans two reads, so that an idle link has none. */
  #reservation: MemoryReservation | undefined;
  #reason: BackdialError | undefined;
  #sentClose = false;
  #closeTimer: NodeJS.Timeout | undefined;
  #pongInFlight = false;
  #nextPong: Buffer | undefined;

  /** `head` is what was read from the socket beyond the handshake. */
  constructor(socket: Duplex, head: Buffer, settings: ConnectionSettings) {
    this.socket = socket;
    this.settings = settings;
    this.#reader = new MessageReader(this, !settings.dialled, settings.maxMessage);
    if (socket instanceof Socket) socket.setTimeout(0).setNoDelay(true);
    if (head.length > 0) socket.unshift(head);
    socket.on('error', ignore);
  }

  get midMessage(): boolean {
    return this.#reader.midMessage;
  }

  start(listener: ConnectionListener): void {
    const { socket } = this;
    this.#listener = listener;
    if (socket.closed) queueMicrotask(() => this.#closed());
    else socket.on('close', () => this.#closed());
    if (socket.readableEnded) this.#finish();
    socket
      .on('data', (bytes: Buffer) => {
        this.#read(bytes);
        readInto(socket, (readBuffer ??= Buffer.allocUnsafeSlow(READ_SIZE)), (next) =>
          this.#read(next),
        );
      })
      .on('end', () => this.#finish())
      .resume();
  }

  /** Sends bytes that are already framed. Unless it gives an error, `done` means they may be reused. */
  write(frames: Buffer, done?: Callback): void {
    if (this.#sentClose || !this.socket.writable) {
      if (done) process.nextTick(done, linkLost());
    } else {
      // Only a socket is sure to be finished with a buffer when it calls back.
      this.socket.write(this.socket instanceof Socket ? frames : Buffer.from(frames), done);
    }
  }

  /** Sends a close frame, and gives the peer a short time to answer it. */
  close(code: number, text = ''): void {
    const payload = Buffer.alloc(code === NO_CODE ? 0 : 2 + MAX_REASON_BYTES);
    const size = code === NO_CODE ? 0 : payload.writeUInt16BE(code) + payload.write(text, 2);
    this.write(encodeFrame(CLOSE, payload.subarray(0, size), this.settings.dialled));
    this.#sentClose = true;
    this.#closeSoon();
  }

  destroy(): void {
    this.#stopReading();
    this.socket.destroy();
  }

  /** Destroys the connection, and tells the listener nothing more, not even of late bytes. */
  abandon(): void {
    this.#listener = undefined;
    this.destroy();
  }

  // The next three are called by the reader.

  message(payload: Buffer): void {
    this.#listener?.message(payload);
  }

  control(opcode: number, payload: Buffer): void {
    if (opcode === PING) this.#pong(Buffer.from(payload));
    if (opcode !== CLOSE) return;
    if (payload.length === 1) throw protocolError('it sent half a close code');
    const code = payload.length > 0 ? payload.readUInt16BE(0) : NO_CODE;
    this.#end(reasonOfClose(code, payload.toString('utf8', 2), this.settings.dialled), code);
  }

  holding(size: number): void {
    if (!this.#reservation) {
      this.#reservation = new MemoryReservation(this.settings.budget);
      this.#reservation.onEvict((error) => this.#fail(error));
    }
    this.#reservation.set(size);
    if (this.#reservation.failure) throw this.#reservation.failure;
  }

  #read(bytes: Buffer): void {
    this.bytesRead += bytes.length;
    try {
      this.#reader.push(bytes);
    } catch (error) {
      this.#fail(toBackdialError(error));
    }
    if (this.#reader.midMessage) this.#listener?.partOfMessage?.();
  }

  #fail(error: BackdialError): void {
    this.#end(error, closeCodeFor(error), error.message);
  }

  #end(reason: BackdialError, code: number, text?: string): void {
    if (this.#reason) return;
    this.#reason = reason;
    this.#stopReading();
    this.close(code, text);
    this.#finish();
    this.#listener?.closing(reason);
  }

  #stopReading(): void {
    this.#reader.stop();
    this.#reservation?.end();
  }

  #finish(): void {
    if (this.socket.writable) this.socket.end();
    this.#closeSoon();
  }

  #closeSoon(): void {
    if (!this.socket.destroyed) this.#closeTimer ??= setTimeout(() => this.destroy(), CLOSE_GRACE);
  }

  #closed(): void {
    const { socket } = this;
    // A socket that is reset emits no more data, though it may have read whole messages.
    const rest = socket.removeAllListeners('data').read(socket.readableLength) as Buffer | null;
    if (rest) this.#read(rest);
    this.#stopReading();
    clearTimeout(this.#closeTimer);
    this.#listener?.closed(this.#reason ?? linkLost(socket.errored ?? undefined));
  }

  // Only the latest ping needs an answer, so a peer that never reads is owed two pongs at most.
  #pong(payload: Buffer): void {
    this.#nextPong = this.#pongInFlight ? payload : undefined;
    if (this.#pongInFlight) return;
    this.#pongInFlight = true;
    this.write(encodeFrame(PONG, payload, this.settings.dialled), () => {
      this.#pongInFlight = false;
      if (this.#nextPong) this.#pong(this.#nextPong);
    });
  }
}

function ignore(): void {
  // The socket closes after an error, and the error is read from it then.
}
