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

/** A close frame has room for 123 bytes. */
function reasonOf({ code, message }: BackdialError): string {
  return clip(`${code}: ${message}`, 120).replace(/[^ -~]/g, '?');
}

/** What a GraphQL socket sends: messages in its dialect, keepalives, pongs and the close. */
export class SocketWriter {
  readonly throttle: WriteThrottle;
  readonly #webSocket: WebSocket;
  readonly #dialect: Dialect;
  readonly #owed = new Map<string, () => void>();
  #ticker: NodeJS.Timeout | undefined;
  #verdict: NodeJS.Timeout | undefined;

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
      clearTimeout(this.#verdict);
      this.#verdict = undefined;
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

  /** Takes a message of graphql-transport-ws. It never waits: callers ask the outlet first. */
  send(text: string): void {
    if (!this.open) return;
    // As bytes, which are counted exactly, and wait outside the heap.
    for (const each of this.#dialect.write(text))
      this.#webSocket.send(Buffer.from(each), { binary: false });
    this.throttle.weigh();
  }

  /** Answers a ping. A peer that does not read is owed only the latest answer of each kind. */
  reply(kind: 'frame' | 'message', answer: () => void): void {
    if (!this.throttle.full) {
      answer();
      return;
    }
    if (this.#owed.size === 0) void this.#settle();
    this.#owed.set(kind, answer);
  }

  /** A peer with a backlog cannot have seen the ping. If it is gone, TCP will say so. */
  keepAlive({ interval, timeout }: KeepAlive): void {
    const judge = (): void => {
      this.#verdict = undefined;
      if (!this.throttle.full) this.#webSocket.terminate();
    };
    this.#ticker = setInterval(() => {
      if (this.throttle.full || !this.open) return;
      this.#webSocket.ping();
      if (this.#dialect.keepAlive) this.#webSocket.send(this.#dialect.keepAlive);
      this.#verdict ??= setTimeout(judge, timeout);
    }, interval);
  }

  fail(
    error: BackdialError,
    code = CLOSE_CODES[error.code] ?? CloseCode.InternalServerError,
  ): void {
    if (!this.open) return;
    const brief = new BackdialError(error.code, clip(error.message, 1000));
    const words = this.#dialect.lastWords?.(brief);
    if (words) this.#webSocket.send(words);
    this.#webSocket.close(code, reasonOf(brief));
  }

  async #settle(): Promise<void> {
    await this.throttle.room();
    for (const answer of this.#owed.values()) answer();
    this.#owed.clear();
  }
}
