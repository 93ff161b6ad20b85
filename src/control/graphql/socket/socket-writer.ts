import type { Duplex } from 'node:stream';
import { CloseCode } from 'graphql-ws';
import type { WebSocket } from 'ws';
import { BackdialError, type ErrorCode } from '../../../base/errors.js';
import { clip } from '../../../base/text.js';
import type { MemoryReservation } from '../../../mux/memory-reservation.js';
import type { KeepAlive } from '../../../mux/pinger.js';
import { WriteThrottle } from '../write-throttle.js';
import type { Dialect } from './dialects.js';

export const CLOSE = { normal: 1000, goingAway: 1001, tooBig: 1009, tryLater: 1013 } as const;

const CLOSE_CODES: Partial<Record<ErrorCode, number>> = {
  UNAUTHORIZED: CloseCode.Forbidden,
  FORBIDDEN: CloseCode.Forbidden,
  PROTOCOL_ERROR: CloseCode.BadRequest,
  LIMIT_EXCEEDED: CLOSE.tryLater,
  UNAVAILABLE: CLOSE.tryLater,
};

/** Builds the reason for a close frame, which is limited to 123 bytes. */
function reasonOf({ code, message }: BackdialError): string {
  return clip(`${code}: ${message}`, 120).replace(/[^ -~]/g, '?');
}

/** Sends everything on a GraphQL socket: messages, keepalives, pongs and the close frame. */
export class SocketWriter {
  readonly throttle: WriteThrottle;
  readonly #webSocket: WebSocket;
  readonly #dialect: Dialect;
  readonly #pendingPongs = new Map<string, () => void>();
  #ticker: NodeJS.Timeout | undefined;
  #pongTimer: NodeJS.Timeout | undefined;

  constructor(
    webSocket: WebSocket,
    socket: Duplex,
    dialect: Dialect,
    reservation: MemoryReservation,
  ) {
    this.throttle = new WriteThrottle(socket, reservation);
    this.#webSocket = webSocket;
    this.#dialect = dialect;
    const alive = (): void => {
      clearTimeout(this.#pongTimer);
      this.#pongTimer = undefined;
    };
    socket.on('data', alive).on('drain', alive);
    webSocket.on('ping', (data) => this.reply('frame', () => webSocket.pong(data)));
    webSocket.once('close', () => {
      alive();
      clearInterval(this.#ticker);
    });
  }

  get open(): boolean {
    return this.#webSocket.readyState === this.#webSocket.OPEN;
  }

  /**
   * Sends a graphql-transport-ws message. It never waits, so callers must await `throttle` first.
   */
  send(text: string): void {
    if (!this.open) return;
    // Send a buffer, because its size is counted exactly and it is kept outside the JavaScript
    // heap.
    for (const each of this.#dialect.write(text))
      this.#webSocket.send(Buffer.from(each), { binary: false });
    this.throttle.weigh();
  }

  /**
   * Answers a ping. While the client is not reading, only the latest answer of each kind is kept.
   */
  reply(kind: 'frame' | 'message', answer: () => void): void {
    if (!this.throttle.full) {
      answer();
      return;
    }
    if (this.#pendingPongs.size === 0) void this.#sendPendingPongs();
    this.#pendingPongs.set(kind, answer);
  }

  /**
   * Pings the client, and closes the socket if it does not answer. A client with unread data is not
   * closed, because it cannot have seen the ping. TCP will detect it if that client is gone.
   */
  keepAlive({ interval, timeout }: KeepAlive): void {
    const onPongTimeout = (): void => {
      this.#pongTimer = undefined;
      if (!this.throttle.full) this.#webSocket.terminate();
    };
    this.#ticker = setInterval(() => {
      if (this.throttle.full || !this.open) return;
      this.#webSocket.ping();
      if (this.#dialect.keepAlive) this.#webSocket.send(this.#dialect.keepAlive);
      this.#pongTimer ??= setTimeout(onPongTimeout, timeout);
    }, interval);
  }

  fail(
    error: BackdialError,
    code = CLOSE_CODES[error.code] ?? CloseCode.InternalServerError,
  ): void {
    if (!this.open) return;
    const brief = new BackdialError(error.code, clip(error.message, 1000));
    const finalMessage = this.#dialect.errorMessage?.(brief);
    if (finalMessage) this.#webSocket.send(finalMessage);
    this.#webSocket.close(code, reasonOf(brief));
  }

  async #sendPendingPongs(): Promise<void> {
    await this.throttle.room();
    for (const answer of this.#pendingPongs.values()) answer();
    this.#pendingPongs.clear();
  }
}
