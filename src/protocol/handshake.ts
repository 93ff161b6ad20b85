import type { IncomingHttpHeaders } from 'node:http';

/** An agent that sends this, and hears it echoed, has an extended link. */
export const VERSION_HEADER = 'Backdial-Version';
export const WIRE_VERSION = '1';
/** Why an upgrade was refused, as JSON in ASCII. A header needs no wait for a body. */
export const REFUSAL_HEADER = 'Backdial-Refusal';
/** Where, below the server's address, an operator's link is made. */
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
