import type { Writable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { drained } from '../http/drained.js';

/** How many milliseconds one connection may run before it yields to the event loop. */
const TURN = 10;
/**
 * For this long after a memory shortage, a client is disconnected if it stops reading for STALL.
 */
const SHORTAGE_WINDOW = 30_000;
const STALL = 3000;

/**
 * Applies backpressure to the GraphQL operations that write to one connection. They share one wait,
 * so that each does not add its own `drain` listener.
 */
export class WriteThrottle {
  /** Counts the unsent data. Its owner closes the connection if this memory must be freed. */
  readonly reservation: MemoryReservation;
  readonly #stream: Writable;
  readonly #count: (unsent: number) => void;
  readonly #waiters = new Set<() => void>();
  #watching = false;
  #turn: Promise<void> | undefined;
  #turnEnds = 0;
  #shortageEnds = 0;
  #stall: NodeJS.Timeout | undefined;

  constructor(stream: Writable, reservation: MemoryReservation) {
    this.reservation = reservation;
    this.#stream = stream;
    this.#count = reservation.part();
    const moved = (): void => {
      clearTimeout(this.#stall);
      this.#stall = undefined;
      this.weigh();
    };
    stream.on('drain', moved).once('close', moved);
  }

  get full(): boolean {
    return this.#stream.writableNeedDrain && !this.#stream.destroyed;
  }

  /** Updates the count of unsent data. Call it after every write. */
  weigh(): void {
    this.#count(this.#stream.writableLength);
    if (!this.full || performance.now() > this.#shortageEnds) return;
    this.#stall ??= setTimeout(() => this.reservation.evict(), STALL).unref();
  }

  /**
   * Called when an operation fails for lack of memory. A client that is not reading would never
   * receive that error, so it is disconnected if it stalls.
   */
  noteShortage(): void {
    this.#shortageEnds = performance.now() + SHORTAGE_WINDOW;
    this.weigh();
  }

  /**
   * Resolves when the connection can accept more data, or has closed. It also resolves when
   * `signal` fires, so that cancelled work does not stay in memory.
   */
  async room(signal?: AbortSignal): Promise<void> {
    if (!this.full || signal?.aborted) return;
    if (!this.#watching) void this.#watch();
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        this.#waiters.delete(wake);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      this.#waiters.add(wake);
      signal?.addEventListener('abort', wake);
    });
  }

  /**
   * Like `room`, but it also yields to the event loop regularly. Use it in loops, where a backlog
   * and a fast reader would otherwise block the whole server.
   */
  async pace(signal?: AbortSignal): Promise<void> {
    if (performance.now() > this.#turnEnds) await (this.#turn ??= this.#nextTurn());
    await this.room(signal);
  }

  async #nextTurn(): Promise<void> {
    await setImmediate();
    this.#turn = undefined;
    this.#turnEnds = performance.now() + TURN;
  }

  async #watch(): Promise<void> {
    this.#watching = true;
    await drained(this.#stream);
    this.#watching = false;
    for (const wake of this.#waiters) wake();
  }
}
