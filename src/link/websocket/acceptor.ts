import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Budget } from '../../mux/budget.js';
import { Session, type SessionConfig } from '../../mux/session.js';
import { probeWhenIdle } from '../../net/tcp-keepalive.js';
import { VERSION_HEADER, WIRE_VERSION } from '../../protocol/handshake.js';
import { webSocketOptions } from './options.js';
import { WebSocketTransport } from './ws-transport.js';
import ws from './ws.cjs';

/** A request to upgrade, as `node:http` hands it over. */
export interface Upgrade {
  request: IncomingMessage;
  socket: Duplex;
  head: Buffer;
}

/** Completes the upgrades of one kind of link, once they have been approved. */
export class Acceptor {
  readonly #config: SessionConfig;
  readonly #server: ws.WebSocketServer;

  constructor(config: Omit<SessionConfig, 'role'>) {
    // The WebSocket server is the yamux client, since it is the one that dials.
    this.#config = { ...config, role: 'client' };
    this.#server = new ws.WebSocketServer({
      ...webSocketOptions(config.limits, config.extended),
      noServer: true,
      clientTracking: false,
    });
    if (config.extended) {
      this.#server.on('headers', (lines) => lines.push(`${VERSION_HEADER}: ${WIRE_VERSION}`));
    }
  }

  /**
   * Returns a session that has yet to be started, or nothing if `ws` turned the request away. Given
   * a `budget`, the link draws on that in place of the common one.
   */
  accept({ request, socket, head }: Upgrade, budget?: Budget): Session | undefined {
    const config = budget ? { ...this.#config, budget } : this.#config;
    const { interval, timeout } = this.#config.keepAlive;
    probeWhenIdle(socket, interval + timeout);
    let session: Session | undefined;
    this.#server.handleUpgrade(request, socket, head, (webSocket) => {
      const transport = new WebSocketTransport(webSocket, socket, 'accepted', config.budget);
      session = new Session(transport, config);
    });
    return session;
  }
}
