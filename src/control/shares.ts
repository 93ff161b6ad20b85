import type { Duplex } from 'node:stream';
import type { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { Budget } from '../mux/budget.js';
import { MemoryReservation } from '../mux/memory-reservation.js';
import { DeviceSlots } from './operator/device-slots.js';

/** About what an open connection costs, with its parser and the headers that it may be reading. */
const CONNECTION_COST = 16 * 1024;

export interface Connection {
  /** Counts the connection, and the requests that are pipelined on it. Shedding it closes it. */
  readonly reservation: MemoryReservation;
  /** Ends `reservation`. It is the socket's `close` listener. */
  readonly end: () => void;
  /** Counts the request whose turn it is. */
  request?: MemoryReservation;
  /** Tells the client why, just before the connection is closed to free memory. */
  lastWords?: (error: BackdialError) => void;
}

/**
 * Divides the server's budget by token. All that one token makes the server hold is in its share,
 * so the token that holds the most is the one that pays, however it splits its work.
 */
export class Shares {
  /** For connections that have shown no token yet. The oldest pays, so a new one can log in. */
  readonly strangers: Budget;
  /** The places that each device has for streams, and for commands. */
  readonly streams: DeviceSlots;
  readonly commands: DeviceSlots;
  readonly #root: Budget | undefined;
  /** A share is kept alive by what it holds and by its operators, and is forgotten after them. */
  readonly #byToken = new Map<string, WeakRef<Budget>>();
  readonly #forgotten = new FinalizationRegistry<string>((id) => {
    if (!this.#byToken.get(id)?.deref()) this.#byToken.delete(id);
  });
  readonly #connections = new WeakMap<Duplex, Connection>();

  constructor({ budget: root, limits }: { budget?: Budget; limits: Limits }) {
    this.streams = new DeviceSlots(limits, 'streams');
    this.commands = new DeviceSlots(limits, 'runningCommands');
    this.#root = root;
    this.strangers = new Budget(Infinity, root);
    this.strangers.oldestPays = true;
  }

  of(tokenId: string): Budget {
    const known = this.#byToken.get(tokenId)?.deref();
    if (known) return known;
    const share = new Budget(Infinity, this.#root);
    this.#byToken.set(tokenId, new WeakRef(share));
    this.#forgotten.register(share, tokenId);
    return share;
  }

  /** Begins to count a connection, unless that has begun already. */
  connection(socket: Duplex): Connection {
    const known = this.#connections.get(socket);
    if (known) return known;
    const reservation = new MemoryReservation(this.strangers, CONNECTION_COST);
    const connection: Connection = { reservation, end: () => reservation.end() };
    this.#connections.set(socket, connection);
    reservation.onShed((error) => {
      connection.lastWords?.(error);
      socket.destroy();
    });
    if (socket.destroyed) reservation.end();
    else socket.once('close', connection.end);
    return connection;
  }

  /** Stops counting a connection that has become a device's, and has limits of its own. */
  release(socket: Duplex): void {
    const connection = this.#connections.get(socket);
    if (!connection) return;
    connection.end();
    socket.off('close', connection.end);
    this.#connections.delete(socket);
  }

  /** A connection belongs to the token that used it last. */
  assign(socket: Duplex, tokenId: string): void {
    const share = this.of(tokenId);
    const connection = this.#connections.get(socket);
    connection?.reservation.moveTo(share);
    connection?.request?.moveTo(share);
  }
}
