import type { ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import type { ExecutionResult } from 'graphql';
import { type Handler, createHandler } from 'graphql-sse';
import { SSE_TYPE } from '../../api/endpoint.js';
import { OperationFailure } from '../errors.js';
import type { Work } from '../operation.js';
import type { WriteThrottle } from '../write-throttle.js';

export type SseHandler = Handler<undefined, Work | undefined>;
type SseRequest = Parameters<SseHandler>[0];

const KEEPALIVE = ':\n\n';

/**
 * Adapts an operation for graphql-sse. That protocol has no error event, so a failure is sent as
 * the last answer.
 */
function answersOf(work: Work): AsyncIterable<ExecutionResult> {
  if ('errors' in work) return Readable.from([work]);
  const answers: AsyncIterableIterator<ExecutionResult, undefined> = {
    next: () =>
      work.next().catch((error: unknown) => {
        if (error instanceof OperationFailure) return { value: { errors: error.errors } };
        throw error;
      }),
    return: () => work.return(),
    // graphql-sse stops an iterator only if it has all three methods of a generator.
    throw: () => work.return(),
    [Symbol.asyncIterator]: () => answers,
  };
  return answers;
}

/**
 * Creates a graphql-sse handler for one event stream. Since it serves only that stream, its stream
 * token can be a constant.
 */
export function createSseHandler(hooks: { onComplete?: () => void } = {}): SseHandler {
  return createHandler({
    ...hooks,
    authenticate: () => 'stream',
    onSubscribe: ({ context }) => context && answersOf(context),
  });
}

/**
 * Builds a placeholder request for graphql-sse. The real request was already parsed into `work`.
 */
export function sseRequest(
  method: string,
  accept: string,
  work?: Work,
  operationId = '',
): SseRequest {
  return {
    method,
    url: `/?operationId=${encodeURIComponent(operationId)}`,
    headers: new Map([
      ['accept', accept],
      ['content-type', 'application/json'],
    ]),
    body: { query: '', extensions: { operationId } },
    raw: undefined,
    context: work,
  };
}

/**
 * Writes the events of graphql-sse until they end. Its queue has no limit, so this empties it
 * without waiting. Backpressure is applied to the operations instead.
 */
export async function sendEvents(
  response: ServerResponse,
  throttle: WriteThrottle,
  events: AsyncIterable<string>,
): Promise<void> {
  // Do not start a stream on a reservation that has failed, because its memory is no longer
  // counted.
  const { failure } = throttle.reservation;
  if (failure) response.destroy();
  response.writeHead(200, {
    'content-type': `${SSE_TYPE}; charset=utf-8`,
    'x-accel-buffering': 'no',
  });
  for await (const event of events) {
    if (event !== KEEPALIVE || !response.writableNeedDrain) response.write(Buffer.from(event));
    throttle.weigh();
  }
  response.end();
}

/** Answers one operation on an event stream of its own. */
export async function answerAsEvents(
  response: ServerResponse,
  throttle: WriteThrottle,
  work: Work,
): Promise<void> {
  const [events] = await createSseHandler()(sseRequest('POST', SSE_TYPE, work));
  await sendEvents(response, throttle, events as AsyncIterable<string>);
}
