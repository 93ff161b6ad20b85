import type { IncomingMessage, Server as HttpServer, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { Server as TlsServer } from 'node:tls';
import type { Upgrade } from '../../link/websocket/acceptor.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import { pathOf, refuseUpgrade, toOriginForm } from '../../protocol/http.js';
import { noSuchPath } from '../../server/attach.js';
import { declineUpgrade } from '../../server/decline-upgrade.js';
import { SMALL_ANSWER } from '../api/answers.js';
import type { ControlContext } from '../context.js';
import { countUnread, weightOfHead } from './message-weight.js';
import { noSuchRoute, sendError } from './send-error.js';
import { refuseUnreadable } from './unreadable-request.js';

/** Offers of another way to speak HTTP, which some clients make with every request. */
const HTTP_UPGRADE = /(^|,)\s*(h2c?|tls|http)\b/i;
/** Pipelined requests that may wait on one connection. */
const MAX_PIPELINED = 1024;

function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0;
}

/** Something that lives on the server's one port. What it throws is sent as a JSON error. */
export interface Mount {
  /** `path` is as it was sent: undecoded, and without the query. */
  wants(path: string): boolean;
  /** Whether it answers `Expect: 100-continue` itself. For the others, the door does. */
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

/** Shares one port between agents' links and the mounts. The first mount that wants a path has it. */
export class HttpRouter {
  readonly #control: ControlContext;
  readonly #mounts: readonly Mount[];
  readonly #pipelined = new WeakMap<object, number>();
  readonly #responses = new Set<ServerResponse>();
  /** The response whose turn came last on each connection. */
  readonly #latest = new WeakMap<object, ServerResponse>();

  constructor(http: HttpServer, control: ControlContext, mounts: readonly Mount[]) {
    this.#control = control;
    this.#mounts = mounts;
    const connected = http instanceof TlsServer ? 'secureConnection' : 'connection';
    http.on(connected, (socket: Duplex) => control.shares.connection(socket));
    http.on('request', (request, response) => this.#inTurn(request, response));
    http.on('checkContinue', (request, response) => {
      toOriginForm(request);
      const path = pathOf(request.url);
      if (!mounts.some((mount) => mount.continues && mount.wants(path))) response.writeContinue();
      this.#inTurn(request, response);
    });
    http.on('clientError', (cause, socket) => {
      const response = this.#latest.get(socket);
      // A refusal must not land inside an answer.
      if (response?.headersSent && !response.writableFinished) socket.destroy();
      else refuseUnreadable(socket, cause, control.server.settings.limits);
    });
    http.on('upgrade', (request, socket, head) => {
      if (control.server.wants(request)) {
        control.shares.release(socket);
        control.metrics.countBytesOf(request.socket);
        control.server.handleUpgrade(request, socket, head);
        return;
      }
      const upgrade = { request, socket, head };
      if (HTTP_UPGRADE.test(request.headers.upgrade ?? '')) {
        declineUpgrade(http, upgrade);
        return;
      }
      socket.on('error', () => undefined);
      control.shares.connection(socket).reservation.add(weightOfHead(request));
      this.#upgrade(upgrade).catch((error: unknown) => {
        refuseUpgrade(socket, control.present(error));
      });
    });
  }

  /** Resolves once the requests and connections that are open now have finished. */
  async drain(): Promise<void> {
    const answered = [...this.#responses].map(
      (response) => new Promise((resolve) => response.once('close', resolve)),
    );
    await Promise.all([...answered, ...this.#mounts.map(async (mount) => mount.drain?.())]);
  }

  destroy(): void {
    for (const mount of this.#mounts) mount.destroy?.();
  }

  /** A pipelined response emits no `close` before its turn, so nothing is begun for it until then. */
  #inTurn(request: IncomingMessage, response: ServerResponse): void {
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
    const { reservation } = this.#control.shares.connection(socket);
    const weight = weightOfHead(request);
    const stopCounting = countUnread(request, reservation);
    reservation.add(weight);
    response.once('socket', () => {
      count(-1);
      stopCounting();
      reservation.add(-weight);
      process.nextTick(() => void this.#answer(request, response));
    });
  }

  /** Counts a request for as long as it is open, and its answer for as long as that is unread. */
  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const shares = this.#control.shares;
    const connection = shares.connection(request.socket);
    // Behind a proxy, the token that used the connection last may be another's, so it is not charged.
    const reservation = (connection.request = new MemoryReservation(
      shares.strangers,
      weightOfHead(request),
    ));
    reservation.onShed(() => response.headersSent && response.destroy());
    if (hasBody(request)) {
      countUnread(request, reservation);
      reservation.onShed(() => void request.read());
    }
    if (response.destroyed) reservation.end();
    response.once('close', () => {
      reservation.end();
      // Its listeners would keep the whole request alive for as long as the connection is idle.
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
    if (this.#answersPreflight(request, response)) return;
    const path = pathOf(request.url);
    const mount = this.#mounts.find((m) => m.request && m.wants(path));
    if (!mount) throw noSuchRoute(request);
    await mount.request?.(request, response, reservation);
  }

  async #upgrade(upgrade: Upgrade): Promise<void> {
    const path = pathOf(upgrade.request.url);
    const mount = this.#mounts.find((m) => m.upgrade && m.wants(path));
    if (!mount) throw noSuchPath(upgrade.request);
    this.#control.server.admission.screen(upgrade.request);
    await mount.upgrade?.(upgrade);
  }

  /** Lets the pages of listed origins read answers. Tokens are never cookies, so none is allowed. */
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
