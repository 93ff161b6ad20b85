import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { BusySet } from '../../base/busy-set.js';
import type { Upgrade } from '../../link/websocket/upgrade.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import { pathOf, refuseUpgrade } from '../../protocol/http.js';
import { noSuchPath } from '../../server/attach.js';
import { SMALL_ANSWER } from '../api/answers.js';
import type { ControlContext } from '../context.js';
import { onTurn } from './internals.js';
import { countUnread, weightOfHead } from './message-weight.js';
import { noSuchRoute, sendError } from './send-error.js';
import { refuseUnreadable } from './unreadable-request.js';

/** How many pipelined requests may wait on one connection. */
const MAX_PIPELINED = 1024;

function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

/** A group of routes, such as the gateway. An error that it throws is sent to the client as JSON. */
export interface Mount {
  /** `path` is as it was sent: undecoded, and without the query. */
  wants(path: string): boolean;
  /** Whether it takes a request by its host name. This is asked before any path is looked at. */
  takes?(request: IncomingMessage): boolean;
  /** Whether it answers `Expect: 100-continue` itself. If it does not, the router does. */
  readonly continues?: boolean;
  /** `reservation` counts what the request keeps in memory, until its response has closed. */
  request?(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> | void;
  upgrade?(upgrade: Upgrade): Promise<void> | void;
  /** Resolves once the upgraded connections have finished what they are doing. */
  drain?(): Promise<unknown>;
  /** Ends whatever is still open. */
  destroy?(): void;
}

/**
 * Passes a request to the first mount that takes its host name. Of the rest, it passes agents' links
 * to the server, and other requests to the first mount that wants the path.
 */
export class HttpRouter {
  readonly #control: ControlContext;
  readonly #mounts: readonly Mount[];
  readonly #pipelined = new WeakMap<object, number>();
  readonly #responses = new BusySet<ServerResponse>();
  /** The response that each connection is sending. */
  readonly #latest = new WeakMap<object, ServerResponse>();

  constructor(control: ControlContext, mounts: readonly Mount[]) {
    this.#control = control;
    this.#mounts = mounts;
  }

  /** The mount that takes a request by its host name, if any. */
  mountOfHost(request: IncomingMessage): Mount | undefined {
    return this.#mounts.find((m) => m.takes?.(request));
  }

  /** Takes a request whose client waits for `100 Continue` before it sends the body. */
  checkContinue(request: IncomingMessage, response: ServerResponse): void {
    const path = pathOf(request.url);
    const mount = this.mountOfHost(request) ?? this.#mounts.find((m) => m.wants(path));
    if (!mount?.continues) response.writeContinue();
    this.request(request, response);
  }

  /** Refuses a request that Node could not parse. */
  clientError(cause: Error, socket: Duplex): void {
    const response = this.#latest.get(socket);
    // An error must not be written into the middle of another response.
    if (response?.headersSent && !response.writableFinished) socket.destroy();
    else refuseUnreadable(socket, cause, this.#control.server.settings.limits);
  }

  upgrade(upgrade: Upgrade): void {
    const { request, socket, head } = upgrade;
    const control = this.#control;
    const ofHost = this.mountOfHost(request);
    if (!ofHost && control.server.wants(request)) {
      control.budgets.release(socket);
      control.metrics.countBytesOf(request.socket);
      control.server.handleUpgrade(request, socket, head);
      return;
    }
    socket.on('error', () => undefined);
    control.budgets.connection(socket).reservation.add(weightOfHead(request));
    this.#upgrade(upgrade, ofHost).catch((error: unknown) => {
      refuseUpgrade(socket, control.present(error));
    });
  }

  /** Resolves once the requests and connections that are open now have finished. */
  async drain(): Promise<void> {
    const answered = this.#responses
      .all()
      .map((response) => new Promise((resolve) => response.once('close', resolve)));
    await Promise.all([...answered, ...this.#mounts.map(async (mount) => mount.drain?.())]);
  }

  /** Ends the connections that still work for us. On an application's server, nothing else would. */
  destroy(): void {
    for (const mount of this.#mounts) mount.destroy?.();
    for (const response of this.#responses.all()) response.destroy();
  }

  /**
   * Takes a request. A pipelined one waits for its turn, because until then its response would not
   * emit `close` if the client left, and the work for it could not be cancelled.
   */
  request(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request;
    if (response.socket) {
      void this.#answer(request, response);
      return;
    }
    const count = (change: number): number => {
      const waiting = (this.#pipelined.get(socket) ?? 0) + change;
      this.#pipelined.set(socket, waiting);
      return waiting;
    };
    if (count(1) > MAX_PIPELINED) {
      socket.destroy();
      return;
    }
    const { reservation } = this.#control.budgets.connection(socket);
    const weight = weightOfHead(request);
    const stopCounting = countUnread(request, reservation);
    reservation.add(weight);
    onTurn(response, () => {
      count(-1);
      stopCounting();
      reservation.add(-weight);
      process.nextTick(() => void this.#answer(request, response));
    });
  }

  /** Answers a request. Its memory is counted until the client has read the whole response. */
  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const budgets = this.#control.budgets;
    const connection = budgets.connection(request.socket);
    // A proxy sends many users' requests on one connection, so each request starts with no token.
    const reservation = (connection.request = new MemoryReservation(
      budgets.anonymous,
      weightOfHead(request),
    ));
    reservation.onEvict(() => response.headersSent && response.destroy());
    if (hasBody(request)) {
      countUnread(request, reservation);
      reservation.onEvict(() => void request.read());
    }
    if (response.destroyed) reservation.end();
    response.once('close', () => {
      reservation.end();
      // Otherwise an idle connection would keep the request in memory, through these listeners.
      if (connection.request === reservation) connection.request = undefined;
    });
    try {
      await this.#request(request, response, reservation);
    } catch (error) {
      sendError(response, this.#control.present(error));
    }
    if (!response.writableEnded) return;
    if (reservation.failure && response.writableLength > SMALL_ANSWER) response.destroy();
    else reservation.set(response.writableLength);
  }

  async #request(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> {
    this.#responses.add(response);
    this.#latest.set(request.socket, response);
    response.once('close', () => {
      this.#responses.delete(response);
      // An idle connection must not keep its last request alive.
      if (this.#latest.get(request.socket) === response) this.#latest.delete(request.socket);
    });
    if (this.#control.draining) response.setHeader('connection', 'close');
    const challenge = this.#control.certificates?.answer(request, response);
    if (challenge && (await challenge)) return;
    const ofHost = this.mountOfHost(request);
    if (!ofHost && this.#answersPreflight(request, response)) return;
    const path = pathOf(request.url);
    const mount = ofHost ?? this.#mounts.find((m) => m.request && m.wants(path));
    if (!mount) throw noSuchRoute(request);
    await mount.request?.(request, response, reservation);
  }

  async #upgrade(upgrade: Upgrade, ofHost: Mount | undefined): Promise<void> {
    const path = pathOf(upgrade.request.url);
    const mount = ofHost ?? this.#mounts.find((m) => m.upgrade && m.wants(path));
    if (!mount?.upgrade) throw noSuchPath(upgrade.request);
    // The server's list of origins is for its own host name. A service's host has its own check.
    if (!ofHost) this.#control.server.admission.screen(upgrade.request);
    await mount.upgrade(upgrade);
  }

  /** Adds CORS headers for the listed origins. Cookies are not allowed, since no token is in one. */
  #answersPreflight({ method, headers }: IncomingMessage, response: ServerResponse): boolean {
    const { origin } = headers;
    if (origin === undefined || !this.#control.server.admission.origins.lists(origin)) return false;
    response.setHeader('access-control-allow-origin', origin);
    response.setHeader('access-control-expose-headers', '*');
    response.setHeader('vary', 'Origin');
    const wanted = headers['access-control-request-method'];
    if (method !== 'OPTIONS' || wanted === undefined) return false;
    response.writeHead(204, {
      'access-control-allow-methods': wanted,
      'access-control-allow-headers': headers['access-control-request-headers'] ?? '',
      'access-control-max-age': '600',
    });
    response.end();
    return true;
  }
}
