import { BackdialError } from '../../base/errors.js';
import type { Budget } from '../../mux/budget.js';
import { Session, type SessionConfig } from '../../mux/session.js';
import type { Transport } from '../../mux/transport.js';
import { probeWhenIdle } from '../../net/tcp-keepalive.js';
import { VERSION_HEADER, WIRE_VERSION } from '../../protocol/handshake.js';
import { Connection, type ConnectionSettings, maxMessage } from './connection.js';
import { WebSocketTransport } from './transport.js';
import { type Upgrade, keyOf, switchProtocols } from './upgrade.js';

export interface AcceptOptions {
  /** What the link's memory counts against, in place of the common budget. */
  budget?: Budget;
  /** Further headers for the answer. */
  headers?: Record<string, string>;
  transportFor?: (connection: Connection) => Transport;
}

/** Completes the upgrades of one kind of link, once they have been approved. */
export class Acceptor {
  readonly #config: SessionConfig;
  readonly #settings: ConnectionSettings;

  constructor(config: Omit<SessionConfig, 'role'>) {
    const { limits, extended, budget } = config;
    // The WebSocket server is the yamux client, since it is the one that opens streams.
    this.#config = { ...config, role: 'client' };
    this.#settings = { dialled: false, maxMessage: maxMessage(limits, extended), budget };
  }

  /** Returns a session that has yet to be started. Throws if the upgrade cannot be completed. */
  accept({ request, socket, head }: Upgrade, options: AcceptOptions = {}): Session {
    const { budget, headers, transportFor } = options;
    const { extended, keepAlive } = this.#config;
    const key = keyOf(request);
    if (!socket.readable || !socket.writable) {
      throw new BackdialError('INVALID_INPUT', 'the upgrade did not complete');
    }
    probeWhenIdle(socket, keepAlive.interval + keepAlive.timeout);
    switchProtocols(socket, key, extended ? { [VERSION_HEADER]: WIRE_VERSION, ...headers } : {});
    const settings = budget ? { ...this.#settings, budget } : this.#settings;
    const connection = new Connection(socket, head, settings);
    const transport = transportFor?.(connection) ?? new WebSocketTransport(connection);
    return new Session(transport, budget ? { ...this.#config, budget } : this.#config);
  }
}
