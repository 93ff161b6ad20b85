import type { ServerResponse } from 'node:http';
import { BackdialError } from '../../../base/errors.js';
import { SSE_TYPE } from '../../api/endpoint.js';
import type { ControlContext } from '../../context.js';
import { searchOf } from '../../http/request-url.js';
import type { Operator } from '../../operator/operator.js';
import { overLimit } from '../errors.js';
import { Operation } from '../operation.js';
import { MAX_OPERATION_ID, type Planner } from '../plan/planner.js';
import { WriteThrottle } from '../write-throttle.js';
import { type SseHandler, createSseHandler, sendEvents, sseRequest } from './events.js';
import { type RequestContext, readParams } from './request-context.js';

/** One open event stream. It has its own graphql-sse handler, so no state remains after it ends. */
export class SharedStream {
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

  /** Opens the stream and sends its events. Resolves when it has ended. */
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
      operator.onTokenInvalid(() => (this.#throttle.full ? this.#response.destroy() : windDown())),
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
    context.reservation.onEvict(() => left.abort());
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

export function noSuchStream(): BackdialError {
  return new BackdialError(
    'NOT_FOUND',
    'this token has no such event stream; reserve one with PUT',
  );
}
