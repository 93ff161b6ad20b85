import { type ServerOptions, WebSocketServer } from 'ws';
import { BackdialError } from '../../../base/errors.js';
import type { Upgrade } from '../../../link/websocket/upgrade.js';
import { CLOSE_GRACE } from '../../../mux/transport.js';
import { bearerToken } from '../../../protocol/handshake.js';
import { shuttingDown } from '../../../server/handshake-handler.js';
import type { ControlContext } from '../../context.js';
import { logIn } from '../../operator/login.js';
import { overLimit } from '../errors.js';
import type { Planner } from '../plan/planner.js';
import { DIALECTS, type Dialect } from './dialects.js';
import { GraphqlSocket } from './graphql-socket.js';
import { CLOSE } from './socket-writer.js';

/** `ws` stores `maxPayload` as a 32-bit integer. */
const MAX_PAYLOAD = 2 ** 31 - 1;

function choose(offered: Iterable<string>): string | undefined {
  const names = Array.from(offered, (name) => name.trim());
  return [...DIALECTS.keys()].find((name) => names.includes(name));
}

/** All the GraphQL sockets of a server. */
export class Sockets {
  readonly #control: ControlContext;
  readonly #planner: Planner;
  readonly #server: WebSocketServer;
  readonly #all = new Set<GraphqlSocket>();
  /** The sockets that have not logged in yet, oldest first. */
  readonly #anonymous = new Set<GraphqlSocket>();

  constructor(control: ControlContext, planner: Planner) {
    this.#control = control;
    this.#planner = planner;
    const options: ServerOptions & { closeTimeout: number } = {
      noServer: true,
      clientTracking: false,
      perMessageDeflate: false,
      // `ws` would queue a pong for every ping, without limit. SocketWriter answers pings instead.
      autoPong: false,
      maxPayload: Math.min(control.server.settings.limits.graphqlRequestBytes, MAX_PAYLOAD),
      closeTimeout: CLOSE_GRACE,
      handleProtocols: (offered) => choose(offered) ?? false,
    };
    this.#server = new WebSocketServer(options);
  }

  async upgrade(upgrade: Upgrade): Promise<void> {
    const { request, socket, head } = upgrade;
    const control = this.#control;
    const protocol = choose(request.headers['sec-websocket-protocol']?.split(',') ?? []);
    if (!protocol) {
      const message = `GraphQL needs the subprotocol ${[...DIALECTS.keys()].join(' or ')}`;
      throw new BackdialError('INVALID_INPUT', message);
    }
    // Credentials other than a bearer token are meant for a proxy. The token then comes in
    // connection_init.
    const hasToken = bearerToken(request.headers.authorization) !== undefined;
    const operator = hasToken ? await logIn(control, request, 'graphql') : undefined;
    if (control.draining) throw shuttingDown();
    this.#server.handleUpgrade(request, socket, head, (webSocket) => {
      const opened: GraphqlSocket = new GraphqlSocket({
        ...upgrade,
        control,
        planner: this.#planner,
        webSocket,
        dialect: DIALECTS.get(protocol) as Dialect,
        operator,
        loggedIn: () => this.#anonymous.delete(opened),
      });
      this.#all.add(opened);
      if (!operator) this.#trackAnonymous(opened);
      void opened.closed.then(() => {
        this.#all.delete(opened);
        this.#anonymous.delete(opened);
      });
    });
  }

  async drain(): Promise<void> {
    await Promise.all(Array.from(this.#all, (socket) => socket.drain()));
  }

  destroy(): void {
    for (const socket of this.#all) socket.destroy(shuttingDown(), CLOSE.goingAway);
  }

  /**
   * Tracks a socket that has not logged in. At the limit the oldest one is closed, so that idle
   * sockets cannot block clients that log in promptly.
   */
  #trackAnonymous(socket: GraphqlSocket): void {
    const { limits } = this.#control.server.settings;
    const [oldest] = this.#anonymous.add(socket);
    if (!oldest || this.#anonymous.size <= limits.graphqlLogins) return;
    this.#anonymous.delete(oldest);
    oldest.destroy(overLimit('over', limits, 'graphqlLogins', ' sockets have yet to log in'));
  }
}
