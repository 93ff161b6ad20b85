import type { IncomingMessage, ServerResponse } from 'node:http';
import { OperationTypeNode } from 'graphql';
import { BackdialError } from '../../base/errors.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { weighJson } from '../../protocol/json.js';
import { SSE_TYPE } from '../api/endpoint.js';
import type { ControlContext } from '../context.js';
import { readBody } from '../http/read-body.js';
import { WrongRequest, sendError } from '../http/send-error.js';
import { logIn } from '../operator/login.js';
import { coded } from './errors.js';
import { answerAsEvents } from './http/events.js';
import { answerOnce } from './http/json.js';
import { type RequestContext, readParams } from './http/request-context.js';
import { SharedStreams } from './http/shared-streams.js';
import { Operation } from './operation.js';
import { Planner } from './plan/planner.js';
import { Sockets } from './socket/sockets.js';
import { WriteThrottle } from './write-throttle.js';

const HEADERS = new Map([
  ['cache-control', 'no-store'],
  ['x-content-type-options', 'nosniff'],
]);

/** Picks the GraphQL transport for a request: JSON, server-sent events or WebSocket. */
export class Transports {
  readonly sockets: Sockets;
  readonly #control: ControlContext;
  readonly #planner: Planner;
  readonly #shared: SharedStreams;

  constructor(control: ControlContext) {
    this.#control = control;
    this.#planner = new Planner(control);
    this.#shared = new SharedStreams(control, this.#planner);
    this.sockets = new Sockets(control, this.#planner);
  }

  async request(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> {
    response.setHeaders(HEADERS);
    try {
      const operator = await logIn(this.#control, request, 'graphql');
      const limit = operator.route.limits.graphqlRequestBytes;
      const bytes = await readBody(request, reservation, limit, 'graphqlRequestBytes');
      // Reserve memory before the library parses the body. The text replaces the bytes, which are
      // already counted.
      reservation.reserve(weighJson(bytes));
      const context = {
        request,
        response,
        operator,
        reservation,
        body: new TextDecoder().decode(bytes),
      };
      if (this.#shared.wants(request)) await this.#shared.serve(context);
      else await this.#serve(context);
    } catch (failure) {
      // Use the same status as the HTTP API, with a body that GraphQL clients understand.
      const error = this.#control.present(failure);
      sendError(response, error, { errors: [coded(error)] });
    }
  }

  async #serve(context: RequestContext): Promise<void> {
    const { request, response, operator, reservation } = context;
    const params = await readParams(context);
    const plan = this.#planner.plan(params);
    const kind = 'errors' in plan ? undefined : plan.operation.operation;
    if (kind === OperationTypeNode.MUTATION && request.method === 'GET') {
      throw new WrongRequest(405, 'a mutation must be sent with POST', 'POST');
    }
    const accept = request.headers.accept?.toLowerCase() ?? '';
    const subscribes = kind === OperationTypeNode.SUBSCRIPTION;
    // A client that accepts both JSON and events gets events only for a subscription.
    const events = accept.includes(SSE_TYPE) && (subscribes || !accept.includes('json'));
    if (subscribes && !events) {
      const message = `a subscription needs a WebSocket, or the header Accept: ${SSE_TYPE}`;
      throw new BackdialError('INVALID_INPUT', message);
    }
    if (reservation.failure) throw reservation.failure;
    if (response.destroyed) return;
    const throttle = new WriteThrottle(response, reservation);
    const work = 'errors' in plan ? plan : new Operation(plan, this.#control, operator, throttle);
    if (work instanceof Operation) reservation.onEvict((error) => work.stop(error));
    // If the token becomes invalid while the client is not reading, the error cannot reach it.
    // Close the connection instead.
    const release = operator.onTokenInvalid(() => throttle.full && response.destroy());
    response.once('close', () => {
      release();
      if (work instanceof Operation) void work.return();
    });
    await (events ? answerAsEvents(response, throttle, work) : answerOnce(context, params, work));
  }
}
