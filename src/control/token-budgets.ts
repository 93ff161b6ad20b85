import type { Duplex } from 'node:stream';
import type { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { Budget } from '../mux/budget.js';
import { MemoryReservation } from '../mux/memory-reservation.js';
import { DeviceSlots } from './operator/device-slots.js';

/** The approximate memory of an open connection, with its HTTP parser and partly read headers. */
const CONNECTION_COST = 16 * 1024;

export interface Connection {
  /** Counts the connection and its pipelined requests. If it is shed, the connection is closed. */
  readonly reservation: MemoryReservation;
  /** Ends `reservation`. It is the socket's `close` listener. */
  readonly end: () => void;
  /** Counts the request that is being served. */
  request?: MemoryReservation;
  /** Sends the reason to the client, just before the connection is closed to free memory. */
  beforeClose?: (error: BackdialError) => void;
}

/**
 * Gives each token its own part of the server's memory budget. All memory that is used for a token
 * is counted there. When memory runs out, the token that uses the most loses work, even if it
 * spreads that work over many connections.
 */
export class TokenBudgets {
  /**
   * The budget of connections that have not logged in. The oldest is closed first, so that a new
   * one can still log in.
   */
  readonly anonymous: Budget;
  /** Each device's slots for streams, and for running commands. */
  readonly streams: DeviceSlots;
  readonly commands: DeviceSlots;
  readonly #root: Budget | undefined;
  /** Weak references, so that a budget is dropped when no reservation or operator uses it. */
  readonly #byToken = new Map<string, WeakRef<Budget>>();
  readonly #forgotten = new FinalizationRegistry<string>((id) => {
    if (!this.#byToken.get(id)?.deref()) this.#byToken.delete(id);
  });
  readonly #connections = new WeakMap<Duplex, Connection>();

  constructor({ budget: root, limits }: { budget?: Budget; limits: Limits }) {
    this.streams = new DeviceSlots(limits, 'streams');
    this.commands = new DeviceSlots(limits, 'runningCommands');
    this.#root = root;
    this.anonymous = new Budget(Infinity, root);
    this.anonymous.evictsOldest = true;
  }

  of(tokenId: string): Budget {
    const known = this.#byToken.get(tokenId)?.deref();
    if (known) return known;
    const budget = new Budget(Infinity, this.#root);
    this.#byToken.set(tokenId, new WeakRef(budget));
    this.#forgotten.register(budget, tokenId);
    return budget;
  }

  /** Returns the record of a connection, and starts to count its memory on the first call. */
  connection(socket: Duplex): Connection {
    const known = this.#connections.get(socket);
    if (known) return known;
    const reservation = new MemoryReservation(this.anonymous, CONNECTION_COST);
    const connection: Connection = { reservation, end: () => reservation.end() };
    this.#connections.set(socket, connection);
    reservation.onEvict((error) => {
      connection.beforeClose?.(error);
      socket.destroy();
    });
    if (socket.destroyed) reservation.end();
    else socket.once('close', connection.end);
    return connection;
  }

  /** Stops counting a connection that has become a device's link, which has its own limits. */
  release(socket: Duplex): void {
    const connection = this.#connections.get(socket);
    if (!connection) return;
    connection.end();
    socket.off('close', connection.end);
    this.#connections.delete(socket);
  }

  /** Moves a connection to a token's budget. It counts against the token that used it last. */
  assign(socket: Duplex, tokenId: string): void {
    const budget = this.of(tokenId);
    const connection = this.#connections.get(socket);
    connection?.reservation.moveTo(budget);
    connection?.request?.moveTo(budget);
  }
}
