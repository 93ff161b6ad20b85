import type { IncomingMessage, ServerResponse } from 'node:http';
import { TrieRouter } from 'hono/router/trie-router';
import { z } from 'zod';
import type { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { pathOf } from '../../protocol/http.js';
import type { ControlContext } from '../context.js';
import type { Mount } from '../http/http-router.js';
import { decodeSegment, searchOf } from '../http/request-url.js';
import { WrongRequest, noSuchRoute } from '../http/send-error.js';
import { logIn } from '../operator/login.js';
import { checked } from '../schemas.js';
import { sendJson } from './answers.js';
import type { Endpoint, OpenCall } from './endpoint.js';
import { ROUTES } from './routes.js';

const NO_QUERY = z.strictObject({});
const METHODS = [...new Set(ROUTES.map(({ method }) => method.toUpperCase()))];

/**
 * These headers stop a browser from running a response as a page of this origin. They are needed
 * because a device chooses the media type of its results.
 */
const HEADERS = new Map([
  ['cache-control', 'no-store'],
  ['content-security-policy', "default-src 'none'; sandbox"],
  ['x-content-type-options', 'nosniff'],
]);

function queryOf(url: string | undefined): Record<string, unknown> {
  const search = searchOf(url);
  const valueOf = (values: string[]): unknown => (values.length > 1 ? values : values[0]);
  return Object.fromEntries([...search.keys()].map((key) => [key, valueOf(search.getAll(key))]));
}

/** Routes HTTP API requests to their endpoints, which use Node's request and response directly. */
export class HttpApi implements Mount {
  readonly #control: ControlContext;
  readonly #router = new TrieRouter<Endpoint>();

  constructor(control: ControlContext) {
    this.#control = control;
    for (const route of ROUTES) this.#router.add(route.method.toUpperCase(), route.path, route);
  }

  wants(): boolean {
    return true;
  }

  async request(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> {
    const method = request.method === 'HEAD' ? 'GET' : (request.method ?? '');
    const [route, params] = this.#router.match(method, pathOf(request.url))[0][0] ?? [];
    if (!route) throw this.#unrouted(request);
    response.setHeaders(HEADERS);
    const call = { control: this.#control, request, response, reservation };
    const value = await this.#handle(route, call, params as Record<string, string>);
    if (!response.headersSent) sendJson(call, route.status ?? 200, value);
  }

  #unrouted(request: IncomingMessage): BackdialError {
    const path = pathOf(request.url);
    const methods = METHODS.filter((method) => this.#router.match(method, path)[0].length > 0);
    if (methods.length === 0) return noSuchRoute(request);
    const message = `${quote(path)} takes ${methods.join(' or ')}, and not ${request.method ?? ''}`;
    return new WrongRequest(405, message, methods.join(', '));
  }

  async #handle(route: Endpoint, call: OpenCall, parts: Record<string, string>): Promise<unknown> {
    if (route.open) return route.handle(call);
    const { request, response, reservation } = call;
    const cancel = new AbortController();
    response.once('close', () => response.writableFinished || cancel.abort());
    reservation.onEvict((error) => cancel.abort(error));
    const operator = await logIn(this.#control, request, 'http');
    if (reservation.failure) throw reservation.failure;
    const query = checked(route.query ?? NO_QUERY, queryOf(request.url), 'the query');
    const params = {
      id: decodeSegment(parts.id ?? ''),
      name: decodeSegment(parts.name ?? ''),
      service: decodeSegment(parts.service ?? ''),
    };
    return route.handle({ ...call, operator, params, query, cancel });
  }
}
