import type { IncomingMessage, ServerResponse } from 'node:http';
import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { pathOf, statusOf } from '../../protocol/http.js';
import { prefixOf } from './prefix.js';

/** An invalid request for which HTTP has a more exact status than 400, such as 405. */
export class WrongRequest extends BackdialError {
  readonly status: number;
  readonly allow: string | undefined;

  constructor(status: number, message: string, allow?: string) {
    super('INVALID_INPUT', message);
    this.status = status;
    this.allow = allow;
  }
}

export function noSuchRoute(request: IncomingMessage): BackdialError {
  const { method = '', url } = request;
  const prefix = prefixOf(request);
  const path = quote(prefix + pathOf(url));
  const message = `there is no ${method} ${path}; ${prefix}/v1/openapi.json lists the routes`;
  return new BackdialError('NOT_FOUND', message);
}

/** Sends an error. If the response has begun, it is cut off so that it cannot look complete. */
export function sendError(
  response: ServerResponse,
  error: BackdialError,
  json: object = { error },
): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  const own = error instanceof WrongRequest ? error : undefined;
  const status = own?.status ?? statusOf(error);
  if (own?.allow) response.setHeader('allow', own.allow);
  if (status === 401) response.setHeader('www-authenticate', 'Bearer');
  if (error.code === 'UNAVAILABLE') response.setHeader('retry-after', '1');
  const body = JSON.stringify(json);
  response.writeHead(status, {
    'content-type': 'application/json',
    'content-length': Buffer.byteLength(body),
    'x-content-type-options': 'nosniff',
  });
  response.end(body);
}
