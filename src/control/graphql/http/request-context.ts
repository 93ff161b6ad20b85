import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Request, parseRequestParams } from 'graphql-http';
import { messageOf } from '../../../base/errors.js';
import type { MemoryReservation } from '../../../mux/memory-reservation.js';
import { WrongRequest } from '../../http/send-error.js';
import type { Operator } from '../../operator/operator.js';
import type { Params } from '../plan/planner.js';

/** An operator's HTTP request, after its body has been read. */
export interface RequestContext {
  request: IncomingMessage;
  response: ServerResponse;
  operator: Operator;
  reservation: MemoryReservation;
  body: string;
}

/** Converts the request to the form that graphql-http expects. */
export function requestOf<T>({ request, body }: RequestContext, context: T): Request<undefined, T> {
  const { method = '', url = '', headers } = request;
  // Escape further question marks. They are legal in a query string, but graphql-http stops at one.
  const escaped = url.replace(/\?(.*)/s, (_all, rest: string) => `?${rest.replaceAll('?', '%3F')}`);
  return { method, url: escaped, headers, body, raw: undefined, context };
}

export async function readParams(context: RequestContext): Promise<Params> {
  const params = await parseRequestParams(requestOf(context, undefined)).catch((error: unknown) => {
    const remedy = 'send JSON such as {"query":"{ token { id } }"}';
    throw new WrongRequest(400, `${messageOf(error)}; ${remedy}`);
  });
  if ('query' in params) return params;
  throw params[1].status === 405
    ? new WrongRequest(405, 'GraphQL takes GET and POST', 'GET, POST')
    : new WrongRequest(415, 'the body must have Content-Type: application/json, in UTF-8');
}
