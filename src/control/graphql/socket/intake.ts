import type { Duplex } from 'node:stream';
import { type Message, MessageType } from 'graphql-ws';
import { PIECE_COST, UnfinishedMessage } from '../../../link/websocket/unfinished-message.js';
import type { MemoryReservation } from '../../../mux/memory-reservation.js';
import { weightOf } from '../../../protocol/weight.js';

/** Counts what a GraphQL socket has received, from its first byte until it is let go of. */
export class Intake {
  readonly #reservation: MemoryReservation;
  readonly #waiting: (size: number) => void;
  readonly #parsed: (size: number) => void;
  /** The library keeps the payload of connection_init, and a pong may wait with that of a ping. */
  readonly #kept: Partial<Record<MessageType, (size: number) => void>>;
  #waitingBytes = 0;

  constructor(socket: Duplex, reservation: MemoryReservation) {
    this.#reservation = reservation;
    this.#waiting = reservation.part();
    this.#parsed = reservation.part();
    this.#kept = {
      [MessageType.ConnectionInit]: reservation.part(),
      [MessageType.Ping]: reservation.part(),
    };
    const unfinished = new UnfinishedMessage();
    const count = reservation.part();
    socket.prependListener('data', (bytes: Buffer) => {
      for (let at = 0; at < bytes.length;) at = unfinished.step(bytes, at);
      count(unfinished.size);
    });
  }

  /** A whole message waits for its turn. */
  queued(data: Buffer): void {
    this.#waiting((this.#waitingBytes += data.length + PIECE_COST));
  }

  /** A message is about to be parsed, once by us and once by the library. Throws if it cannot be. */
  readonly admit = (weight: number): void => {
    this.#parsed(2 * weight);
    if (this.#reservation.failure) throw this.#reservation.failure;
  };

  /** Throws if the message has to be kept, and cannot be. */
  keep(message: Message): void {
    this.#kept[message.type]?.(weightOf(message));
    if (this.#reservation.failure) throw this.#reservation.failure;
  }

  /** Every message so far has been dealt with. */
  emptied(): void {
    this.#waiting((this.#waitingBytes = 0));
    this.#parsed(0);
  }
}
