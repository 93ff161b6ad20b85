// graphql-sse's single connection mode: PUT reserves a stream, GET opens it, and POST and DELETE
// start and stop the operations whose answers it carries.
import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { TOKEN_HEADER_KEY, TOKEN_QUERY_KEY } from 'graphql-sse';
import { BackdialError } from '../../../base/errors.js';
import { MAX_DELAY } from '../../../base/options.js';
import { send } from '../../api/answers.js';
import { SSE_TYPE } from '../../api/endpoint.js';
import type { ControlContext } from '../../context.js';
import { searchOf } from '../../http/request-url.js';
import { WrongRequest } from '../../http/send-error.js';
import type { Operator } from '../../operator/operator.js';
import { overLimit } from '../errors.js';
import { Operation } from '../operation.js';
import { MAX_OPERATION_ID, type Planner } from '../plan/planner.js';
import { WriteThrottle } from '../write-throttle.js';
import { type SseHandler, createSseHandler, sendEvents, sseRequest } from './events.js';
import { type RequestContext, readParams } from './request-context.js';

function keyOf(request: IncomingMessage): string | undefined {
  const key = request.headers[TOKEN_HEADER_KEY] ?? searchOf(request.url).get(TOKEN_QUERY_KEY);
  return key?.toString();
}

/** One open stream. The library's handler is its own, so nothing is left in it afterwards. */
class SharedStream {
  readonly #control: ControlContext;
  readonly #planner: Planner;
  readonly #response: ServerResponse;
  readonly #throttle: WriteThrottle;
  readonly #handle: SseHandler;
  #running = 0;
  #ending = false;
  #end: (() => void) | undefined;

  constructor(
    control: ControlContext,
    planner: Planner,
    { response, reservation }: RequestContext,
  ) {
    this.#control = control;
    this.#planner = planner;
    this.#response = response;
    this.#throttle = new WriteThrottle(response, reservation);
    this.#handle = createSseHandler({
      onComplete: () => {
        this.#running--;
        this.#endIfIdle();
      },
    });
  }

  /** Resolves once the stream has ended. */
  async carry(operator: Operator): Promise<void> {
    await this.#handle(sseRequest('PUT', '*/*'));
    const [body] = await this.#handle(sseRequest('GET', SSE_TYPE));
    const events = body as AsyncGenerator<string, void, undefined>;
    const end = (this.#end = () => void events.return());
    const windDown = (): void => {
      this.#ending = true;
      this.#endIfIdle();
    };
    const releases = [
      this.#control.onDrain(windDown),
      operator.onLapse(() => (this.#throttle.full ? this.#response.destroy() : windDown())),
    ];
    if (this.#response.destroyed) end();
    this.#response.once('close', end);
    await sendEvents(this.#response, this.#throttle, events);
    for (const release of releases) release();
  }

  async start(context: RequestContext): Promise<void> {
    const params = await readParams(context);
    const id = params.extensions?.operationId;
    if (typeof id !== 'string' || !id || id.length > MAX_OPERATION_ID) {
      const message = `extensions.operationId must be a string of 1 to ${MAX_OPERATION_ID} characters`;
      throw new BackdialError('INVALID_INPUT', message);
    }
    const left = new AbortController();
    context.response.once('close', () => left.abort());
    context.reservation.onShed(() => left.abort());
    await this.#throttle.room(left.signal);
    if (context.reservation.failure) throw context.reservation.failure;
    if (context.response.destroyed) return;
    if (this.#ending || this.#response.destroyed) throw noSuchStream();
    const { limits } = context.operator.route;
    if (this.#running >= limits.graphqlOperations) {
      throw overLimit('the stream already has', limits, 'graphqlOperations', ' operations');
    }
    const plan = this.#planner.plan(params);
    const work =
      'errors' in plan
        ? plan
        : new Operation(plan, this.#control, context.operator, this.#throttle);
    this.#running++;
    const [, { status }] = await this.#handle(sseRequest('POST', '*/*', work, id));
    if (status !== 202) {
      this.#running--;
      if (work instanceof Operation) void work.return();
    }
    if (status === 409) throw new BackdialError('CONFLICT', 'an operation with that id is running');
    context.response.writeHead(status).end();
  }

  async stop({ request, response }: RequestContext): Promise<void> {
    const id = searchOf(request.url).get('operationId');
    if (!id) throw new BackdialError('INVALID_INPUT', 'name the operation, as ?operationId=ID');
    const [, { status }] = await this.#handle(sseRequest('DELETE', '*/*', undefined, id));
    response.writeHead(status).end();
  }

  #endIfIdle(): void {
    if (this.#ending && this.#running === 0) this.#end?.();
  }
}

function noSuchStream(): BackdialError {
  return new BackdialError(
    'NOT_FOUND',
    'this token has no such event stream; reserve one with PUT',
  );
}

interface Reservation {
  /** The id of the token that made it. No other may use it. */
  owner: string;
  expiry: NodeJS.Timeout;
  stream?: SharedStream;
}

/** The event streams that carry many operations each. */
export class SharedStreams {
  readonly #control: ControlContext;
  readonly #planner: Planner;
  readonly #reservations = new Map<string, Reservation>();
  readonly #unopened = new Set<string>();

  constructor(control: ControlContext, planner: Planner) {
    this.#control = control;
    this.#planner = planner;
  }

  wants(request: IncomingMessage): boolean {
    return request.method === 'PUT' || keyOf(request) !== undefined;
  }

  async serve(context: RequestContext): Promise<void> {
    const { request, response, operator } = context;
    if (request.method === 'PUT') {
      send(response, 201, 'text/plain; charset=utf-8', this.#reserve(operator));
      return;
    }
    const key = keyOf(request) ?? '';
    const reservation = this.#reservations.get(key);
    if (reservation?.owner !== operator.token.id) throw noSuchStream();
    const { stream } = reservation;
    const opens = request.headers.accept?.includes(SSE_TYPE) === true;
    if (opens && stream) throw new BackdialError('CONFLICT', 'the event stream is already open');
    if (opens) await this.#open(key, reservation, context);
    else if (!stream) throw new BackdialError('CONFLICT', 'open the event stream first, with GET');
    else if (request.method === 'POST') await stream.start(context);
    else if (request.method === 'DELETE') await stream.stop(context);
    else throw new WrongRequest(405, 'an operation starts with POST', 'POST, DELETE');
  }

  #reserve({ token, route: { limits } }: Operator): string {
    if (this.#unopened.size >= limits.graphqlLogins) this.#forget(this.#leastDeserving());
    const key = randomUUID();
    const patience = Math.min(limits.graphqlLoginTimeout, MAX_DELAY);
    const expiry = setTimeout(() => this.#forget(key), patience).unref();
    this.#reservations.set(key, { owner: token.id, expiry });
    this.#unopened.add(key);
    return key;
  }

  /** The oldest unopened reservation of the token that has the most, so that none evicts another's. */
  #leastDeserving(): string {
    const byOwner = new Map<string | undefined, string[]>();
    let most: string[] = [];
    for (const key of this.#unopened) {
      const owner = this.#reservations.get(key)?.owner;
      const keys = byOwner.get(owner) ?? [];
      byOwner.set(owner, keys);
      if (keys.push(key) > most.length) most = keys;
    }
    return most[0] ?? '';
  }

  async #open(key: string, reservation: Reservation, context: RequestContext): Promise<void> {
    clearTimeout(reservation.expiry);
    this.#unopened.delete(key);
    reservation.stream = new SharedStream(this.#control, this.#planner, context);
    await reservation.stream.carry(context.operator).finally(() => this.#forget(key));
  }

  #forget(key: string): void {
    clearTimeout(this.#reservations.get(key)?.expiry);
    this.#reservations.delete(key);
    this.#unopened.delete(key);
  }
}
