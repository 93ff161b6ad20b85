import { validateHeaderName, validateHeaderValue } from 'node:http';
import { type Fields, passOn } from './fields.js';
import { relocate } from './location.js';
import type { Target } from './target.js';

/**
 * Response headers that a device may not send. A browser, cache or reverse proxy would apply them
 * to the server's whole origin.
 */
export const ORIGIN_WIDE = new RegExp(
  `^(${[
    // State that the browser stores
    'set-cookie2|clear-site-data|set-login|use-as-dictionary|shared-storage-write',
    '(sec|secure)-session-.*|attribution-reporting-.*|observe-browsing-topics',
    // Connection policy and reporting
    'strict-transport-security|alt-svc|public-key-pins.*|expect-ct|accept-ch.*|critical-ch',
    'nel|report-to|reporting-endpoints',
    // Access control and script policy
    'access-control-.*|timing-allow-origin|cross-origin-resource-policy|service-worker-allowed',
    'origin-agent-cluster|origin-trial|x-content-type-options|refresh|speculation-rules',
    // Instructions to proxies
    'x-accel-.*|x-(lighttpd-)?send-?file2?|x-reproxy-.*|surrogate-.*|.*cdn-cache-control',
    'backdial-.*',
  ].join('|')})$`,
);

const RENAMED = new Map([
  ['set-cookie', 'Backdial-Device-Set-Cookie'],
  // With this header, a browser would show a password prompt that seems to come from the server.
  ['www-authenticate', 'Backdial-Device-WWW-Authenticate'],
]);

/** Directives that let a shared cache serve an authorised response to anyone (RFC 9111, 3.5). */
const SHAREABLE = /public|s-maxage|must-revalidate/i;

const OWN: Fields = [
  // A second policy can only add restrictions, so the device's own policy need not be removed.
  ['Content-Security-Policy', 'sandbox'],
  ['X-Content-Type-Options', 'nosniff'],
  ['X-Accel-Buffering', 'no'],
  ['Via', '1.1 backdial'],
];

function rename(name: string): string | boolean {
  return RENAMED.get(name) ?? !ORIGIN_WIDE.test(name);
}

function rewrite(name: string, value: string, target: Target): string | undefined {
  if (/^(content-)?location$/i.test(name)) return relocate(value, target);
  return /^cache-control$/i.test(name) && SHAREABLE.test(value) ? `${value}, private` : value;
}

/**
 * Filters a device's headers or trailers so that they are safe on the origin that serves them. Throws if
 * one is not valid HTTP.
 */
export function deviceFields(raw: readonly string[], target: Target, connection?: string): Fields {
  const rules = target.rules ?? { rename, rewrite };
  return passOn(raw, connection, rules.rename).flatMap(([name, given]): Fields => {
    validateHeaderName(name);
    validateHeaderValue(name, given);
    const value = rules.rewrite(name, given, target);
    return value === undefined ? [] : [[name, value]];
  });
}

/** Builds the headers for a device's response, whether it is interim, final or an upgrade. */
export function answerHeaders(
  { rawHeaders, headers }: { rawHeaders: string[]; headers: { connection?: string } },
  target: Target,
): Fields {
  return [...deviceFields(rawHeaders, target, headers.connection), ...(target.rules?.added ?? OWN)];
}
