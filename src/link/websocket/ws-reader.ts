import type { Duplex } from 'node:stream';
import type { BackdialError } from '../../base/errors.js';
import type { Budget } from '../../mux/budget.js';
import { protocolError } from '../../mux/frame.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import type { TransportReceiver } from '../../mux/transport.js';
import { noteMessage } from './allocator.js';
import { CommonFrames } from './common-frames.js';
import { UnfinishedMessage } from './unfinished-message.js';
import type WebSocket from './ws.cjs';

type DataListener = (this: Duplex, bytes: Buffer) => void;

/**
 * Stands between a socket and `ws`. In bulk, nearly every message spans two reads, and `ws` would
 * copy it together, which is a third or more of a receiver's work. A session takes bytes however
 * they are cut, so common frames go straight to it. All others are for `ws` to check and gather.
 * This counts on `ws` reading by one `data` listener, so package.json holds it to a minor version.
 */
export class WebSocketReader {
  bytesRead = 0;
  readonly #webSocket: WebSocket;
  readonly #socket: Duplex;
  readonly #receiver: TransportReceiver;
  readonly #budget: Budget | undefined;
  readonly #common: CommonFrames;
  readonly #unfinished = new UnfinishedMessage();
  /** The listener that `ws` had on the socket, until `ws` wants no more. */
  #toWs: DataListener | undefined;
  /** Whether `ws` has reported a message, a ping or a pong for the bytes that it was last given. */
  #reported = false;
  /** Made when `ws` first has to keep part of a message, so that an idle link has none. */
  #reservation: MemoryReservation | undefined;

  /** `ws` must have read nothing yet. Its unfinished messages draw on `budget`. */
  constructor(
    webSocket: WebSocket,
    socket: Duplex,
    masked: boolean,
    receiver: TransportReceiver,
    budget: Budget | undefined,
  ) {
    this.#webSocket = webSocket;
    this.#socket = socket;
    this.#receiver = receiver;
    this.#budget = budget;
    this.#common = new CommonFrames(masked);
    this.#toWs = socket.listeners('data').at(-1) as DataListener | undefined;
    if (!this.#toWs) return;
    const reported = (): boolean => (this.#reported = true);
    const read = (bytes: Buffer): void => this.#read(bytes);
    webSocket
      .on('message', (bytes: Buffer, isBinary) => {
        reported();
        if (isBinary) receiver.receive(bytes);
        else receiver.close(protocolError('it sent a text message'));
      })
      .on('ping', reported)
      .on('pong', reported);
    socket.off('data', this.#toWs).on('data', read);
    // Ahead of `ws`, which would take what is still buffered, though it may begin within a frame.
    socket.prependListener('close', () => {
      const rest = socket.off('data', read).read(socket.readableLength) as Buffer | null;
      if (rest) read(rest);
      this.stop();
    });
  }

  /** Drops all that comes from now on. */
  stop(): void {
    this.#toWs = undefined;
    this.#reservation?.end();
  }

  #read(bytes: Buffer): void {
    const common = this.#common;
    this.bytesRead += bytes.length;
    noteMessage(bytes);
    for (let at = 0; at < bytes.length && this.#toWs;) {
      if (common.left > 0) {
        const piece = common.take(bytes, at);
        at += piece.length;
        this.#receiver.receive(piece);
      } else {
        const header = this.#unfinished.empty ? common.begin(bytes, at) : 0;
        at = header > 0 ? at + header : this.#passOn(bytes, at);
      }
    }
  }

  /** Gives `ws` what there is of one frame, and returns where that ends. */
  #passOn(bytes: Buffer, at: number): number {
    const end = this.#unfinished.step(bytes, at);
    // First, so that a message has stopped counting here when it is delivered.
    this.#weigh();
    this.#reported = false;
    this.#toWs?.call(this.#socket, bytes.subarray(at, end));
    // `ws` reports at once. If it has not, that was a close frame or a fault, and nothing follows.
    if (this.#unfinished.completed && !(this.#reported as boolean)) this.stop();
    return end;
  }

  #weigh(): void {
    const { size } = this.#unfinished;
    if (size > 0 && !this.#reservation) {
      this.#reservation = new MemoryReservation(this.#budget);
      this.#reservation.onShed((error) => this.#shed(error));
    }
    this.#reservation?.set(size);
  }

  #shed(error: BackdialError): void {
    this.#receiver.close(error);
    // The peer cannot be waited for, since `ws` would keep the message meanwhile.
    this.#webSocket.terminate();
  }
}
