import type { IncomingMessage } from 'node:http';

/** The longest Retry-After that is obeyed. It is capped because any proxy can send the header. */
const LONGEST = 300_000;
/** Up to this fraction is added at random, so that a fleet does not redial all at once. */
const SPREAD = 0.2;

/** The milliseconds that a response's Retry-After asks for, or 0. */
export function askedDelay({ headers }: IncomingMessage): number {
  const value = headers['retry-after'] ?? '';
  // A date is compared with the response's Date header, because a device's clock may be wrong.
  const now = Date.parse(headers.date ?? '') || Date.now();
  const date = /^[a-z]{3}/i.test(value) ? Date.parse(value.replace(/( GMT)?$/, ' GMT')) : NaN;
  const asked = /^\d+$/.test(value) ? Number(value) * 1000 : date - now;
  return asked > 0 ? asked : 0;
}

/** The milliseconds to wait after a 429 or 503 response. It is 0 if the response does not say. */
export function retryAfter(response: IncomingMessage): number {
  if (response.statusCode !== 429 && response.statusCode !== 503) return 0;
  return Math.min(Math.round(askedDelay(response) * (1 + Math.random() * SPREAD)), LONGEST);
}
