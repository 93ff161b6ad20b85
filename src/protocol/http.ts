import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { BackdialError, ErrorCode } from '../base/errors.js';
import { REFUSAL_HEADER } from './handshake.js';
import { errorJson } from './json.js';

/**
 * The most bytes of JSON in the refusal header. After escaping to ASCII, they still fit in the 4
 * KiB that nginx allows for the headers of a response.
 */
const MAX_REFUSAL_HEADER = 1024;
const MAX_REFUSAL_BODY = 64 * 1024;

const STATUSES: Record<ErrorCode, number> = {
  ABORTED: 499,
  AGENT_OFFLINE: 503,
  COMMAND_FAILED: 502,
  CONFLICT: 409,
  CONNECT_FAILED: 502,
  FORBIDDEN: 403,
  INTERNAL: 500,
  INVALID_INPUT: 400,
  INVALID_OPTION: 400,
  LIMIT_EXCEEDED: 429,
  LINK_CLOSED: 502,
  LISTEN_FAILED: 500,
  NOT_FOUND: 404,
  PROTOCOL_ERROR: 502,
  REPLACED: 502,
  SERVICE_UNREACHABLE: 502,
  STREAM_RESET: 502,
  TIMEOUT: 504,
  UNAUTHORIZED: 401,
  UNAVAILABLE: 503,
  UNKNOWN_COMMAND: 404,
  UNKNOWN_SERVICE: 404,
  UNSUPPORTED: 501,
};

/** The HTTP status for an error. An error for a size limit gives its own, in `details.status`. */
export function statusOf(error: BackdialError): number {
  const { status } = (error.details ?? {}) as { status?: unknown };
  const tooLarge = error.code === 'LIMIT_EXCEEDED' && (status === 413 || status === 431);
  return tooLarge ? status : STATUSES[error.code];
}

/** Answers an upgrade request with an error, and closes its socket. */
export function refuseUpgrade(
  socket: Duplex,
  error: BackdialError,
  status = statusOf(error),
): void {
  const body = `{"error":${errorJson(error, MAX_REFUSAL_BODY)}}`;
  const refusal = errorJson(error, MAX_REFUSAL_HEADER).replace(
    /[^ -~]/g,
    (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? 'Error'}`,
    'Connection: close',
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(body)}`,
    `${REFUSAL_HEADER}: ${refusal}`,
    ...(status === 401 ? ['WWW-Authenticate: Bearer'] : []),
  ];
  socket.on('error', () => undefined);
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`, () => socket.destroy());
}

/**
 * Rewrites a request whose target is a whole URL, as one sends to a proxy, to have only a path.
 * The URL's host then replaces the Host header (RFC 9112, section 3.2.2).
 */
export function toOriginForm(request: IncomingMessage): void {
  if (request.url?.startsWith('/')) return;
  const [, host, rest = ''] =
    /^(?:http|ws)s?:\/\/([^/?#@]+)([/?].*)?$/i.exec(request.url ?? '') ?? [];
  if (host === undefined) return;
  request.url = rest.startsWith('/') ? rest : `/${rest}`;
  request.headers.host = host;
}

export function pathOf(url = '/'): string {
  return url.split('?', 1)[0] ?? url;
}
