import type { ExecutionResult } from 'graphql';
import { createHandler } from 'graphql-http';
import { WrongRequest } from '../../http/send-error.js';
import { OperationFailure } from '../errors.js';
import type { Work } from '../operation.js';
import type { Params, Refusal } from '../plan/planner.js';
import { type RequestContext, requestOf } from './request-context.js';

async function onlyAnswer(work: Work): Promise<ExecutionResult | Refusal['errors']> {
  if ('errors' in work) return work.errors;
  try {
    return (await work.next()).value ?? { data: null };
  } catch (error) {
    if (error instanceof OperationFailure) return { data: null, errors: error.errors };
    throw error;
  }
}

const handle = createHandler<undefined, { params: Params; work: Work }>({
  parseRequestParams: ({ context }) => context.params,
  onSubscribe: ({ context }) => onlyAnswer(context.work),
});

/** Answers a query or a mutation with one JSON document. */
export async function answerOnce(
  context: RequestContext,
  params: Params,
  work: Work,
): Promise<void> {
  const [body, { status, headers }] = await handle(requestOf(context, { params, work }));
  if (!('errors' in work)) void work.return();
  if (body === null) {
    const types = 'application/graphql-response+json, application/json or text/event-stream';
    throw new WrongRequest(status, `the Accept header must allow ${types}`);
  }
  const bytes = Buffer.from(body);
  context.response.writeHead(status, { ...headers, 'content-length': bytes.length }).end(bytes);
}
