import { BackdialError } from '../../base/errors.js';
import { Connection } from '../../link/websocket/connection.js';
import { type Upgrade, keyOf, switchProtocols } from '../../link/websocket/upgrade.js';
import { pathOf } from '../../protocol/http.js';
import type { ControlContext } from '../context.js';
import type { Mount } from '../http/http-router.js';
import { decodeSegment, searchOf } from '../http/request-url.js';
import { logIn } from '../operator/login.js';
import { TerminalSocket } from './terminal-socket.js';

const PATH = /^\/v1\/agents\/([^/]+)\/terminals\/([^/]+)$/;
const SUBPROTOCOL = 'backdial.terminal';
/** The largest message from a browser, and the memory that a session has besides its queues. */
const MAX_MESSAGE = 64 * 1024;

/** A browser cannot set a header on a WebSocket, so it offers its token as a second subprotocol. */
function authorizationIn(offered: string[]): string | undefined {
  const encoded = offered.find((name) => name.startsWith('bearer.'))?.slice('bearer.'.length);
  return encoded && `Bearer ${Buffer.from(encoded, 'base64url').toString('latin1')}`;
}

/** The WebSockets of the console's terminal. Each runs one command of one device. */
export class Terminals implements Mount {
  readonly #control: ControlContext;
  readonly #sessions = new Map<Connection, Promise<void>>();

  constructor(control: ControlContext) {
    this.#control = control;
  }

  wants(path: string): boolean {
    return PATH.test(path);
  }

  async upgrade({ request, socket, head }: Upgrade): Promise<void> {
    const control = this.#control;
    const offered = request.headers['sec-websocket-protocol']?.split(/\s*,\s*/) ?? [];
    const operator = await logIn(control, request, 'http', authorizationIn(offered));
    if (!offered.includes(SUBPROTOCOL)) {
      throw new BackdialError('INVALID_INPUT', `a terminal needs the subprotocol ${SUBPROTOCOL}`);
    }
    const [id = '', name = ''] = PATH.exec(pathOf(request.url))?.slice(1).map(decodeSegment) ?? [];
    const query = searchOf(request.url);
    const [columns, rows] = [Number(query.get('columns') ?? 80), Number(query.get('rows') ?? 24)];
    switchProtocols(socket, keyOf(request), { 'Sec-WebSocket-Protocol': SUBPROTOCOL });

    // From here on, a refusal is a message, because a browser cannot read the status of an upgrade.
    const { budget } = operator.route;
    const connection = new Connection(socket, head, {
      dialled: false,
      maxMessage: MAX_MESSAGE,
      budget,
    });
    const cancel = new AbortController();
    const reservation = operator.reserveMemory(MAX_MESSAGE);
    reservation.onEvict((error) => {
      cancel.abort(error);
      connection.destroy();
    });
    const started = operator
      .dialer(id)
      .spawn(name, { terminal: { columns, rows }, signal: cancel.signal });
    const { limits, keepAlive } = control.server.settings;
    const present = (error: unknown): BackdialError => control.present(error);
    const parts = { limits, keepAlive, reservation, cancel, present };
    this.#sessions.set(connection, new TerminalSocket(connection, started, parts).serve());
    const end = (): void => {
      this.#sessions.delete(connection);
      reservation.end();
    };
    if (socket.closed) end();
    else socket.once('close', end);
  }

  drain(): Promise<unknown> {
    return Promise.all(this.#sessions.values());
  }

  destroy(): void {
    for (const connection of this.#sessions.keys()) connection.destroy();
  }
}
