import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { Upgrade } from '../../link/websocket/acceptor.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import type { MuxStream } from '../../mux/stream.js';
import { abortConnection } from '../../net/join.js';
import type { ControlContext } from '../context.js';
import type { Mount } from '../http/http-router.js';
import { sendError } from '../http/send-error.js';
import { logIn } from '../operator/login.js';
import type { Operator } from '../operator/operator.js';
import { Pool } from './pool.js';
import { ProxyRequest, type Downstream } from './proxy-request.js';
import { GATEWAY_PATH, type Target, targetOf } from './target.js';
import { forwardsLeft } from './to-device.js';

/** What Node may buffer for a connection that has switched protocols, outside its stream. */
const UPGRADE_COST = 64 * 1024;

/** Opens a stream to the service, and gives up if the client leaves or its memory is needed. */
async function dial(
  operator: Operator,
  target: Target,
  downstream: Downstream,
): Promise<MuxStream> {
  const { id, service, timeout, wait } = target;
  const left = new AbortController();
  const abort = (): void => left.abort();
  downstream.response.once('close', abort);
  downstream.reservation.onShed((error) => left.abort(error));
  try {
    const options = { service, wait, timeout: timeout + wait, signal: left.signal };
    return await operator.dialer(id).dial(options);
  } finally {
    downstream.response.off('close', abort);
  }
}

/** Carries HTTP requests to services on devices: `/v1/agents/:id/http/:service/*`. */
export class Gateway implements Mount {
  readonly continues = true;
  readonly #control: ControlContext;
  readonly #pool = new Pool();
  /** The sockets of upgrades, which the HTTP server has let go of. */
  readonly #sockets = new Set<Socket>();

  constructor(control: ControlContext) {
    this.#control = control;
  }

  wants(path: string): boolean {
    return GATEWAY_PATH.test(path);
  }

  async request(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> {
    await this.#carry({ request, response, reservation, upgrade: false });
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
    const { reservation } = this.#control.shares.connection(socket);
    reservation.add(UPGRADE_COST);
    await this.#carry({ request, response, reservation, upgrade: true });
  }

  drain(): Promise<unknown> {
    const closed = (socket: Socket): Promise<unknown> =>
      new Promise((resolve) => socket.once('close', resolve));
    return Promise.all([...this.#sockets].map(closed));
  }

  destroy(): void {
    this.#sockets.forEach(abortConnection);
  }

  async #carry(downstream: Downstream): Promise<void> {
    const { request, response } = downstream;
    const control = this.#control;
    const operator = await logIn(control, request, 'gateway');
    const target = targetOf(request, control.server.admission.proxies);
    if (request.socket.destroyed) return;
    if (downstream.reservation.failure) throw downstream.reservation.failure;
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
    const stream = this.#pool.take(key) ?? (await dial(operator, target, downstream));
    try {
      if (!stream.readable) {
        const message = `the service ${quote(target.service)} closed the connection at once`;
        throw stream.errored ?? new BackdialError('STREAM_RESET', message);
      }
      new ProxyRequest(downstream, target, stream, {
        failed: (error) => sendError(response, control.present(error)),
        freed: (keepAlive) => this.#pool.put(key, stream, keepAlive),
      }).start();
    } catch (error) {
      stream.destroy();
      throw error;
    }
  }
}
