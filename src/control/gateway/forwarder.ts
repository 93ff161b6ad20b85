import type { Socket } from 'node:net';
import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { usesTls } from '../../dialer/tls-streams.js';
import type { Upgrade } from '../../link/websocket/upgrade.js';
import type { MuxStream } from '../../mux/stream.js';
import { abortConnection } from '../../net/join.js';
import type { ControlContext } from '../context.js';
import type { Operator } from '../operator/operator.js';
import { responseToUpgrade } from './internals.js';
import { Pool } from './pool.js';
import { type Downstream, ProxyRequest } from './proxy-request.js';
import type { Target } from './target.js';
import { forwardsLeft } from './to-device.js';

/** The memory that Node may buffer for an upgraded connection, in addition to its stream. */
const UPGRADE_COST = 64 * 1024;

/** Opens a stream to the service. It aborts if the client disconnects or memory runs out. */
async function dial(
  operator: Operator,
  target: Target,
  downstream: Downstream,
): Promise<MuxStream> {
  const { id, service, timeout, wait } = target;
  const left = new AbortController();
  const abort = (): void => left.abort();
  downstream.response.once('close', abort);
  downstream.reservation.onEvict((error) => left.abort(error));
  try {
    const options = { service, wait, timeout: timeout + wait, signal: left.signal };
    return await operator.dialer(id).dial(options);
  } finally {
    downstream.response.off('close', abort);
  }
}

/** Carries HTTP requests and upgrades to services, for the path gateway and for host names. */
export class Forwarder {
  readonly #control: ControlContext;
  readonly #pool = new Pool();
  /** The sockets of upgrade requests. The HTTP server no longer tracks them. */
  readonly #sockets = new Set<Socket>();

  constructor(control: ControlContext) {
    this.#control = control;
  }

  /** Takes over the socket of an upgrade request, and gives the request a response. */
  accept({ request, head }: Upgrade): Downstream {
    if (request.headers['transfer-encoding']) {
      throw new BackdialError('INVALID_INPUT', 'the body of an upgrade needs a Content-Length');
    }
    const { socket } = request;
    this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)));
    socket.unshift(head);
    // The service may decline the upgrade, and then sends an ordinary response.
    const response = responseToUpgrade(request);
    // Before the upgrade, a FIN means that the client has left. After it, the response has no
    // socket, and a FIN is only a half-close.
    socket.once('end', () => response.socket?.destroy());
    const { reservation } = this.#control.budgets.connection(socket);
    reservation.add(UPGRADE_COST);
    return { request, response, reservation, upgrade: true };
  }

  drain(): Promise<unknown> {
    const closed = (socket: Socket): Promise<unknown> =>
      new Promise((resolve) => socket.once('close', resolve));
    return Promise.all([...this.#sockets].map(closed));
  }

  destroy(): void {
    this.#sockets.forEach(abortConnection);
  }

  /** `failed` gets an error that occurs once the request is under way, but before any response. */
  async forward(
    downstream: Downstream,
    operator: Operator,
    target: Target,
    failed: (error: BackdialError) => void,
  ): Promise<void> {
    const { request, response } = downstream;
    if (request.socket.destroyed) return;
    if (downstream.reservation.failure) throw downstream.reservation.failure;
    if (forwardsLeft(request) === 0) {
      // Max-Forwards is 0, so the gateway answers. It does not echo a TRACE, which contains the
      // token.
      response.writeHead(request.method === 'TRACE' ? 501 : 204).end();
      return;
    }
    // A stream is checked, audited and revoked under the token that opened it. It is therefore
    // reused only for the same token and client address.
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
      target.tls = usesTls(stream);
      new ProxyRequest(downstream, target, stream, {
        failed,
        freed: (keepAlive) => this.#pool.put(key, stream, keepAlive),
      }).start();
    } catch (error) {
      stream.destroy();
      throw error;
    }
  }
}
