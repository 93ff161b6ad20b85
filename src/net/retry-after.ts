import type { IncomingMessage } from 'node:http';

/** The longest that a Retry-After header keeps us away, since anything on the path can send one. */
const LONGEST = 300_000;
/** Up to this share is added at random, so that a fleet does not return in step. */
const SPREAD = 0.2;

/** The milliseconds to stay away after a 429 or 503 answer. It is 0 if the answer does not say. */
export function retryAfter({ statusCode, headers }: IncomingMessage): number {
  if (statusCode !== 429 && statusCode !== 503) return 0;
  const value = headers['retry-after'] ?? '';
  // A date is compared with the answer's own, because a device's clock may be wrong.
  const now = Date.parse(headers.date ?? '') || Date.now();
  const date = /^[a-z]{3}/i.test(value) ? Date.parse(value.replace(/( GMT)?$/, ' GMT')) : NaN;
  const asked = /^\d+$/.test(value) ? Number(value) * 1000 : date - now;
  return asked > 0 ? Math.min(Math.round(asked * (1 + Math.random() * SPREAD)), LONGEST) : 0;
}
