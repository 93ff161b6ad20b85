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

/** The protocol has no event for an error, so a failure is the last answer. */
function answersOf(work: Work): AsyncIterable<ExecutionResult> {
  if ('errors' in work) return Readable.from([work]);
  const answers: AsyncIterableIterator<ExecutionResult, undefined> = {
    next: () =>
      work.next().catch((error: unknown) => {
        if (error instanceof OperationFailure) return { value: { errors: error.errors } };
        throw error;
      }),
    return: () => work.return(),
    // The library stops only what has all three methods of a generator.
    throw: () => work.return(),
    [Symbol.asyncIterator]: () => answers,
  };
  return answers;
}

/** A handler serves one event stream, so the name that it knows the stream by is no secret. */
export function createSseHandler(hooks: { onComplete?: () => void } = {}): SseHandler {
  return createHandler({
    ...hooks,
    authenticate: () => 'stream',
    onSubscribe: ({ context }) => context && answersOf(context),
  });
}

/** A request as the library wants it. The real one has been read, and has become `work`. */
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
 * Writes the library's events until they end. Its queue has no bound, so nothing is left waiting
 * in it: the operations wait instead, for room in the response.
 */
export async function sendEvents(
  response: ServerResponse,
  throttle: WriteThrottle,
  events: AsyncIterable<string>,
): Promise<void> {
  // Memory that has been given up is no longer counted, so no stream may begin on it.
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
