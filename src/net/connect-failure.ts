import type { IncomingMessage } from 'node:http';
import { BackdialError, messageOf, systemCode } from '../base/errors.js';
import { clip, printable } from '../base/text.js';
import { retryAfter } from './retry-after.js';
import { shownUrl } from './server-url.js';

interface Extras {
  /** Whether the failure is permanent, such as a wrong setting, so that a retry will not help. */
  lasting: boolean;
  cause?: unknown;
  status?: number;
}

export function connectFailure(message: string, { cause, ...details }: Extras): BackdialError {
  return new BackdialError('CONNECT_FAILED', message, { cause, details });
}

/** The Retry-After delay for each failure. It is kept here because `details` is public. */
const waits = new WeakMap<Error, number>();

/** Records the Retry-After of the HTTP response that caused `error`. */
export function withAnswer(error: BackdialError, response: IncomingMessage): BackdialError {
  waits.set(error, retryAfter(response));
  return error;
}

/** The milliseconds that the failure's Retry-After header asked us to wait, or 0. */
export function askedWait(error: BackdialError): number {
  return waits.get(error) ?? 0;
}

/** Whether an HTTP status means a permanent failure, and not a temporary one. */
export function isLastingStatus(status: number): boolean {
  return status < 500 && ![408, 425, 429].includes(status);
}

/**
 * Says where a redirect leads. The query is left out, because it may contain one of our secrets.
 */
export function describeRedirect(response: IncomingMessage, base: URL): string | undefined {
  const { statusCode = 0, headers } = response;
  if (statusCode < 300 || statusCode > 399 || !headers.location) return undefined;
  const target = URL.parse(headers.location, base.href.replace(/^ws/, 'http'));
  const shown = target ? printable(clip(shownUrl(target), 200)) : 'a malformed address';
  return `it redirects to ${shown}, and redirects are not followed`;
}

export function isLasting(error: unknown): boolean {
  if (!(error instanceof BackdialError)) return false;
  if (['UNAUTHORIZED', 'FORBIDDEN', 'INVALID_OPTION'].includes(error.code)) return true;
  return (error.details as Partial<Extras> | undefined)?.lasting === true;
}

/** Node's error codes, each with its explanation and whether the failure is permanent. */
const CAUSES: readonly (readonly [RegExp, string, boolean])[] = [
  [
    /^ECONNREFUSED$/,
    'the connection was refused; check the address, and that it is running',
    false,
  ],
  [/^(ENOTFOUND|EAI_AGAIN)$/, 'the host name was not found; check its spelling', false],
  [/^ECONNRESET$/, 'the connection was cut; if the server uses TLS, write wss://', false],
  [/^HPE_/, 'the answer was not HTTP; check the port, and ws:// against wss://', true],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH|^EPROTO$/, 'it does not speak TLS; write ws://', true],
  [/ALTNAME/, 'its certificate is for another name; use a name that it lists', true],
  [/^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/, 'its certificate is out of date; check the clock', true],
  [
    /ALERT_(CERTIFICATE|BAD_CERT|UNKNOWN_CA|HANDSHAKE)/,
    'it wants a client certificate that it trusts; give one with --cert and --key (tls.cert, tls.key)',
    true,
  ],
  [
    /SELF_SIGNED|UNABLE_TO_(GET|VERIFY)|CERT_/,
    'its certificate is not trusted; name its CA with --ca (tls.ca)',
    true,
  ],
  [/^ERR_OSSL_/, 'our certificate or key is unusable; check that they are PEM, and a pair', true],
];

/** Turns a failure to connect to `where` into a one-line error with the cause and the remedy. */
export function explainFailure(where: string, cause: unknown): BackdialError {
  if (cause instanceof BackdialError) return cause;
  const code = systemCode(cause) ?? '';
  // A server that rejects a client certificate just closes the connection. So does one that
  // restarts, so this is not treated as permanent.
  if (code === 'ECONNRESET' && where.startsWith('wss:')) {
    const advice = 'if the server wants a client certificate, give one that it trusts';
    const message = `cannot connect to ${where}: the connection was cut; ${advice}`;
    return connectFailure(message, { lasting: false, cause });
  }
  const [, reason = messageOf(cause), lasting = false] = CAUSES.find(([c]) => c.test(code)) ?? [];
  return connectFailure(`cannot connect to ${where}: ${reason}`, { lasting, cause });
}
