import type { Duplex } from 'node:stream';
import { type Message, MessageType } from 'graphql-ws';
import type { MemoryReservation } from '../../../mux/memory-reservation.js';
import { weightOf } from '../../../protocol/weight.js';
import { PIECE_COST, UnfinishedMessage } from '../../http/unfinished-message.js';
import { onDataBeforeWs } from './internals.js';

/**
 * Counts the memory of a GraphQL socket's incoming messages, from their first byte until release.
 */
export class Intake {
  readonly #reservation: MemoryReservation;
  readonly #waiting: (size: number) => void;
  readonly #parsed: (size: number) => void;
  /**
   * Counters for payloads that stay in memory. graphql-ws keeps that of connection_init, and a
   * delayed pong keeps that of its ping.
   */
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
    onDataBeforeWs(socket, (bytes: Buffer) => {
      for (let at = 0; at < bytes.length;) at = unfinished.step(bytes, at);
      count(unfinished.size);
    });
  }

  /** Counts a complete message that is waiting to be handled. */
  queued(data: Buffer): void {
    this.#waiting((this.#waitingBytes += data.length + PIECE_COST));
  }

  /**
   * Reserves memory to parse a message twice, here and in graphql-ws. Throws if there is not
   * enough.
   */
  readonly admit = (weight: number): void => {
    this.#parsed(2 * weight);
    if (this.#reservation.failure) throw this.#reservation.failure;
  };

  /** Counts a message whose payload stays in memory. Throws if there is not enough. */
  keep(message: Message): void {
    this.#kept[message.type]?.(weightOf(message));
    if (this.#reservation.failure) throw this.#reservation.failure;
  }

  /** Releases the counts when all queued messages have been handled. */
  emptied(): void {
    this.#waiting((this.#waitingBytes = 0));
    this.#parsed(0);
  }
}
