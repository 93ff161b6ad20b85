import type { IncomingMessage } from 'node:http';
import { BackdialError, errorFromBody } from '../../base/errors.js';
import { clip, printable } from '../../base/text.js';
import {
  connectFailure,
  describeRedirect,
  isLastingStatus,
  withAnswer,
} from '../../net/connect-failure.js';
import { shownUrl } from '../../net/server-url.js';
import { REFUSAL_HEADER } from '../../protocol/handshake.js';

const statuses = new WeakMap<Error, number | undefined>();

/** The HTTP status of a refusal that came from a backdial server. */
export function refusalStatus(error: Error): number | undefined {
  return statuses.get(error);
}

/** Whether the refusal came from a backdial server, and not from a proxy or a captive portal. */
export function isServersRefusal(error: unknown): boolean {
  return error instanceof Error && statuses.has(error);
}

function statedRefusal(response: IncomingMessage): BackdialError | undefined {
  try {
    const header = String(response.headers[REFUSAL_HEADER.toLowerCase()]);
    return errorFromBody(JSON.parse(header), 'CONNECT_FAILED');
  } catch {
    return undefined;
  }
}

function refusalFor(url: URL, response: IncomingMessage): BackdialError {
  const status = response.statusCode ?? 0;
  const stated = statedRefusal(response);
  const reason = stated && printable(clip(stated.message, 400));
  const answered = (fallback: string): string =>
    `${shownUrl(url)} answered ${status}: ${reason ?? fallback}`;
  const details = stated?.details;
  if (status === 401) {
    return new BackdialError('UNAUTHORIZED', answered('check the token'), { details });
  }
  if (status === 403) return new BackdialError('FORBIDDEN', answered('check the id and the token'));
  // Node's HTTP parser answers 431 before the server sees the request, so that answer has no error
  // code.
  if (stated?.code === 'LIMIT_EXCEEDED' || status === 431) {
    const extras = { details: { status, lasting: status === 431 } };
    return new BackdialError(
      'LIMIT_EXCEEDED',
      answered('the headers are too large (limits.headerBytes)'),
      extras,
    );
  }
  const lasting = isLastingStatus(status);
  const redirect = describeRedirect(response, url);
  let advice = lasting ? 'check the URL, and that proxies pass WebSocket upgrades' : 'not ready';
  if (redirect) advice = `${redirect}; check the URL, or sign in if this network has a portal`;
  if (status === 407) advice = 'a proxy on the way wants a login; name it with --proxy';
  if (status === 511) advice = 'this network wants a sign-in at its portal';
  return connectFailure(answered(advice), { lasting, status });
}

/** Explains an answer other than 101 to an upgrade. */
export function explainRefusal(url: URL, response: IncomingMessage): BackdialError {
  const error = withAnswer(refusalFor(url, response), response);
  if (statedRefusal(response)) statuses.set(error, response.statusCode);
  return error;
}
