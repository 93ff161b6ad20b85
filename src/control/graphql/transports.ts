import type { IncomingMessage, ServerResponse } from 'node:http';
import { OperationTypeNode } from 'graphql';
import { BackdialError } from '../../base/errors.js';
import { weighJson } from '../../link/json.js';
import type { Holding } from '../../mux/holding.js';
import { SSE_TYPE } from '../api/endpoint.js';
import type { Plane } from '../plane.js';
import { logIn } from '../shares.js';
import { readBody } from '../read-body.js';
import { WrongRequest, sendError } from '../send-error.js';
import { coded } from './errors.js';
import { answerAsEvents } from './http/events.js';
import { answerOnce } from './http/json.js';
import { SharedStreams } from './http/shared-streams.js';
import { type Visit, readParams } from './http/visit.js';
import { Operation } from './operation.js';
import { Outlet } from './outlet.js';
import { Planner } from './plan/planner.js';
import { Sockets } from './socket/sockets.js';

const HEADERS = new Map([
  ['cache-control', 'no-store'],
  ['x-content-type-options', 'nosniff'],
]);

/** The ways in which GraphQL is spoken, and the choice between them. */
export class Transports {
  readonly sockets: Sockets;
  readonly #plane: Plane;
  readonly #planner: Planner;
  readonly #shared: SharedStreams;

  constructor(plane: Plane) {
    this.#plane = plane;
    this.#planner = new Planner(plane);
    this.#shared = new SharedStreams(plane, this.#planner);
    this.sockets = new Sockets(plane, this.#planner);
  }

  async request(
    request: IncomingMessage,
    response: ServerResponse,
    holding: Holding,
  ): Promise<void> {
    response.setHeaders(HEADERS);
    try {
      const operator = await logIn(this.#plane, request, 'graphql');
      const limit = operator.route.limits.graphqlRequestBytes;
      const bytes = await readBody(request, holding, limit, 'graphqlRequestBytes');
      // The library parses the body, so room is made beforehand. The text takes the place of the bytes.
      holding.reserve(weighJson(bytes));
      const visit = { request, response, operator, holding, body: new TextDecoder().decode(bytes) };
      if (this.#shared.wants(request)) await this.#shared.serve(visit);
      else await this.#serve(visit);
    } catch (failure) {
      // Under the HTTP API's status, in the shape that GraphQL clients read.
      const error = this.#plane.present(failure);
      sendError(response, error, { errors: [coded(error)] });
    }
  }

  async #serve(visit: Visit): Promise<void> {
    const { request, response, operator, holding } = visit;
    const params = await readParams(visit);
    const plan = this.#planner.plan(params);
    const kind = 'errors' in plan ? undefined : plan.operation.operation;
    if (kind === OperationTypeNode.MUTATION && request.method === 'GET') {
      throw new WrongRequest(405, 'a mutation must be sent with POST', 'POST');
    }
    const accept = request.headers.accept?.toLowerCase() ?? '';
    const subscribes = kind === OperationTypeNode.SUBSCRIPTION;
    // A client that takes either gets events only where it needs them.
    const events = accept.includes(SSE_TYPE) && (subscribes || !accept.includes('json'));
    if (subscribes && !events) {
      const message = `a subscription needs a WebSocket, or the header Accept: ${SSE_TYPE}`;
      throw new BackdialError('INVALID_INPUT', message);
    }
    if (holding.failure) throw holding.failure;
    if (response.destroyed) return;
    const outlet = new Outlet(response, holding);
    const work = 'errors' in plan ? plan : new Operation(plan, this.#plane, operator, outlet);
    if (work instanceof Operation) holding.onShed((error) => work.stop(error));
    // The last words cannot reach a client that does not read.
    const release = operator.onLapse(() => outlet.full && response.destroy());
    response.once('close', () => {
      release();
      if (work instanceof Operation) void work.return();
    });
    await (events ? answerAsEvents(response, outlet, work) : answerOnce(visit, params, work));
  }
}
