import type { Duplex } from 'node:stream';
import { BackdialError, type ErrorCode, systemCode } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { Budget } from '../../mux/budget.js';
import { protocolError } from '../../mux/frame.js';
import {
  type Callback,
  type Transport,
  type TransportReceiver,
  linkLost,
} from '../../mux/transport.js';
import { noteMessage } from './allocator.js';
import { WebSocketReader } from './ws-reader.js';
import type WebSocket from './ws.cjs';

const NORMAL = 1000;
const GOING_AWAY = 1001;
const NO_CODE = 1005;
const ABNORMAL = 1006;
/** The close codes that tell the peer more than that the link has ended. */
const CLOSE_CODES: readonly (readonly [ErrorCode, number])[] = [
  ['PROTOCOL_ERROR', 1002],
  ['LIMIT_EXCEEDED', 1008],
  ['REPLACED', 4001],
  ['UNAUTHORIZED', 4002],
];
/** From here up, the codes are verdicts that only a server can give. */
const FIRST_VERDICT = 4000;
const MAX_REASON_BYTES = 123;

/** Whether the peer chose to end the link, and had no complaint. */
export function closedInGoodOrder(reason: BackdialError): boolean {
  const { closeCode } = (reason.details ?? {}) as { closeCode?: number };
  return closeCode === NORMAL || closeCode === GOING_AWAY || closeCode === NO_CODE;
}

function closeReason(
  closeCode: number,
  text: string,
  cause: Error | undefined,
  fromServer: boolean,
): BackdialError {
  if (systemCode(cause) === 'WS_ERR_TOO_MANY_BUFFERED_PARTS') {
    return new BackdialError('LIMIT_EXCEEDED', 'the peer sent a message in too many pieces');
  }
  if (systemCode(cause)?.startsWith('WS_ERR_')) return protocolError((cause as Error).message);
  if (closeCode === ABNORMAL) return linkLost(cause);
  const believed = fromServer || closeCode < FIRST_VERDICT;
  const code =
    CLOSE_CODES.find(([, known]) => believed && known === closeCode)?.[0] ?? 'LINK_CLOSED';
  const message = text ? printable(text) : 'the peer closed the link';
  return new BackdialError(code, message, { details: { closeCode } });
}

/** Carries a session as one run of bytes in binary WebSocket messages. */
export class WebSocketTransport implements Transport {
  readonly #webSocket: WebSocket;
  readonly #socket: Duplex & { bytesRead?: number };
  readonly #dialled: boolean;
  readonly #budget: Budget | undefined;
  #reader: WebSocketReader | undefined;
  #pongInFlight = false;
  #nextPong: Buffer | undefined;

  /** `socket` is the connection under `webSocket`. Unfinished messages draw on `budget`. */
  constructor(webSocket: WebSocket, socket: Duplex, end: 'dialled' | 'accepted', budget?: Budget) {
    this.#budget = budget;
    this.#dialled = end === 'dialled';
    this.#webSocket = webSocket;
    this.#socket = socket;
  }

  get bytesHeard(): number {
    return this.#socket.bytesRead ?? this.#reader?.bytesRead ?? 0;
  }

  get closing(): boolean {
    return this.#webSocket.readyState === this.#webSocket.CLOSING;
  }

  start(receiver: TransportReceiver): void {
    let cause: Error | undefined;
    const webSocket = this.#webSocket;
    const reader = new WebSocketReader(
      webSocket,
      this.#socket,
      !this.#dialled,
      receiver,
      this.#budget,
    );
    this.#reader = reader;
    webSocket
      .on('ping', (data) => this.#pong(data))
      .on('error', (error) => {
        cause = error;
        reader.stop();
      })
      .on('close', (code, text) => {
        receiver.transportClosed(closeReason(code, text.toString(), cause, this.#dialled));
      })
      .resume();
  }

  send(messages: Buffer[], done: Callback): void {
    const last = messages.length - 1;
    // Corked, the messages of a batch leave in one system call.
    this.#socket.cork();
    messages.forEach((bytes, i) => {
      noteMessage(bytes);
      this.#webSocket.send(bytes, i < last ? undefined : done);
    });
    this.#socket.uncork();
  }

  close(reason: BackdialError): void {
    const code = CLOSE_CODES.find(([known]) => known === reason.code)?.[1] ?? NORMAL;
    const text = Buffer.alloc(MAX_REASON_BYTES);
    this.#webSocket.close(code, text.subarray(0, text.write(reason.message)));
  }

  destroy(): void {
    this.#webSocket.terminate();
  }

  // Only the latest ping needs an answer, so a peer that never reads is owed two pongs at most.
  #pong(data: Buffer): void {
    this.#nextPong = this.#pongInFlight ? data : undefined;
    if (this.#pongInFlight) return;
    this.#pongInFlight = true;
    this.#webSocket.pong(data, undefined, () => {
      this.#pongInFlight = false;
      if (this.#nextPong) this.#pong(this.#nextPong);
    });
  }
}
