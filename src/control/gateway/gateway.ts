import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Upgrade } from '../../link/acceptor.js';
import { abortConnection } from '../../link/join.js';
import type { Holding } from '../../mux/holding.js';
import type { MuxStream } from '../../mux/stream.js';
import type { Mount } from '../front-door.js';
import type { Operator } from '../operator/operator.js';
import type { Plane } from '../plane.js';
import { logIn, sharesOf } from '../shares.js';
import { sendError } from '../send-error.js';
import { Passage, type Visit } from './passage.js';
import { Pool } from './pool.js';
import { GATEWAY_PATH, type Target, targetOf } from './target.js';
import { forwardsLeft } from './to-device.js';

/** What Node may buffer for a connection that has switched protocols, outside its stream. */
const UPGRADE_COST = 64 * 1024;

/** Opens a stream to the service, and gives up if the client leaves or its memory is needed. */
async function dial(operator: Operator, target: Target, visit: Visit): Promise<MuxStream> {
  const { id, service, timeout, wait } = target;
  const left = new AbortController();
  const abort = (): void => left.abort();
  visit.response.once('close', abort);
  visit.holding.onShed((error) => left.abort(error));
  try {
    const options = { service, wait, timeout: timeout + wait, signal: left.signal };
    return await operator.dialer(id).dial(options);
  } finally {
    visit.response.off('close', abort);
  }
}

/** Carries HTTP requests to services on devices: `/v1/agents/:id/http/:service/*`. */
export class Gateway implements Mount {
  readonly continues = true;
  readonly #plane: Plane;
  readonly #pool = new Pool();
  /** The sockets of upgrades, which the HTTP server has let go of. */
  readonly #sockets = new Set<Socket>();

  constructor(plane: Plane) {
    this.#plane = plane;
  }

  wants(path: string): boolean {
    return GATEWAY_PATH.test(path);
  }

  async request(
    request: IncomingMessage,
    response: ServerResponse,
    holding: Holding,
  ): Promise<void> {
    await this.#carry({ request, response, holding, upgrade: false });
  }

  async upgrade({ request, head }: Upgrade): Promise<void> {
    if (request.headers['transfer-encoding']) {
      throw new BackdialError('INVALID_INPUT', 'the body of an upgrade needs a Content-Length');
    }
    const { socket } = request;
    this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    socket.unshift(head);
    // The service may decline, and then its answer is an ordinary one.
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    response.assignSocket(socket);
    response.once('finish', () => socket.destroySoon());
    // Once the protocol has switched, the response has no socket, and an end is a half-close.
    socket.once('end', () => response.socket?.destroy());
    const { holding } = sharesOf(this.#plane).connection(socket);
    holding.add(UPGRADE_COST);
    await this.#carry({ request, response, holding, upgrade: true });
  }

  drain(): Promise<unknown> {
    const closed = (socket: Socket): Promise<unknown> =>
      new Promise((resolve) => socket.once('close', resolve));
    return Promise.all([...this.#sockets].map(closed));
  }

  destroy(): void {
    this.#sockets.forEach(abortConnection);
  }

  async #carry(visit: Visit): Promise<void> {
    const { request, response } = visit;
    const plane = this.#plane;
    const operator = await logIn(plane, request, 'gateway');
    const target = targetOf(request, plane.server.admission.proxies);
    if (request.socket.destroyed) return;
    if (visit.holding.failure) throw visit.holding.failure;
    if (forwardsLeft(request) === 0) {
      // The gateway is the last recipient. It does not echo a TRACE, which holds the token.
      response.writeHead(request.method === 'TRACE' ? 501 : 204).end();
      return;
    }
    // A stream is checked, audited and revoked as its opener's, so it serves nobody else.
    const key = JSON.stringify([
      operator.token.id,
      target.outside.address,
      target.id,
      target.service,
    ]);
    const stream = this.#pool.take(key) ?? (await dial(operator, target, visit));
    try {
      if (!stream.readable) {
        const message = `the service ${quote(target.service)} closed the connection at once`;
        throw stream.errored ?? new BackdialError('STREAM_RESET', message);
      }
      new Passage(visit, target, stream, {
        failed: (error) => sendError(response, plane.present(error)),
        freed: (keepAlive) => this.#pool.put(key, stream, keepAlive),
      }).start();
    } catch (error) {
      stream.destroy();
      throw error;
    }
  }
}
