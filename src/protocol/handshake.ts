import type { IncomingHttpHeaders } from 'node:http';

/** A link is extended if the agent sends this header and the server sends it back. */
export const VERSION_HEADER = 'Backdial-Version';
export const WIRE_VERSION = '1';
/**
 * Says why an upgrade was refused, as JSON in ASCII. It is a header so that the client need not
 * wait for the body.
 */
export const REFUSAL_HEADER = 'Backdial-Refusal';
/** The path, below the server's address, on which operators open links. */
export const OPERATOR_PATH = '/v1/link';

export function offersExtended(headers: IncomingHttpHeaders): boolean {
  const offered = headers[VERSION_HEADER.toLowerCase()];
  return typeof offered === 'string' && offered.split(/\s*,\s*/).includes(WIRE_VERSION);
}

export function bearerToken(authorization: unknown): string | undefined {
  return typeof authorization === 'string'
    ? /^Bearer +(\S+) *$/i.exec(authorization)?.[1]
    : undefined;
}
