import type { Writable } from 'node:stream';
import { setImmediate } from 'node:timers/promises';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { drained } from '../http/drained.js';

/** How many milliseconds one connection may keep the event loop to itself. */
const TURN = 10;
/** After memory has run short, for how long a client is watched, and for how long it may not read. */
const PROBATION = 30_000;
const STALL = 3000;

/** The sending side of a connection, as those who fill it see it. They all share one wait. */
export class WriteThrottle {
  /** Counts what the client has yet to read. Its owner closes the connection if it is shed. */
  readonly reservation: MemoryReservation;
  readonly #stream: Writable;
  readonly #count: (unsent: number) => void;
  readonly #waiters = new Set<() => void>();
  #watching = false;
  #turn: Promise<void> | undefined;
  #turnEnds = 0;
  #probationEnds = 0;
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

  /** Must follow each write. */
  weigh(): void {
    this.#count(this.#stream.writableLength);
    if (!this.full || performance.now() > this.#probationEnds) return;
    this.#stall ??= setTimeout(() => this.reservation.shed(), STALL).unref();
  }

  /** An operation has failed for want of memory. A client that does not read would never learn so. */
  noteShortage(): void {
    this.#probationEnds = performance.now() + PROBATION;
    this.weigh();
  }

  /**
   * Resolves when the connection can take more, or never will. It also resolves when `signal`
   * fires, so that work which has been cancelled does not stay in memory by waiting.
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

  /** As `room`, for a loop. A backlog and a quick reader would otherwise hold up the whole server. */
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
