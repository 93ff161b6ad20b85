// The plain pages that the server itself shows on a service's origin. They are fixed texts, so they
// tell a stranger nothing, and carry nothing that a device or a client wrote.
import type { ServerResponse } from 'node:http';
import type { BackdialError } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { statusOf } from '../../protocol/http.js';

export interface Page {
  status: number;
  title: string;
  /** HTML. */
  text: string;
}

const HOW_TO_ENTER =
  'Choose Open in the console, run <code>backdial open</code>, or ask for a new link.';

export const NOT_SIGNED_IN: Page = {
  status: 401,
  title: 'You are not signed in',
  text: `This page needs a sign-in, or yours has ended. ${HOW_TO_ENTER}`,
};
export const DEAD_LINK: Page = {
  status: 401,
  title: 'This link no longer works',
  text: `It was used, has expired or was revoked, so you are not signed in. ${HOW_TO_ENTER}`,
};
export const FOREIGN: Page = {
  status: 403,
  title: 'Another site made this request',
  text: 'Only the pages of this app may use it.',
};
export const ROOT_WORKER: Page = {
  status: 403,
  title: 'This service worker is not allowed',
  text: 'A service worker for the whole origin could read sign-in links.',
};
export const NO_SUCH_PAGE: Page = {
  status: 404,
  title: 'There is no such page',
  text: 'Check the address.',
};

const TRY_AGAIN = 'Try again in a moment.';
const FAILURES: Partial<Record<BackdialError['code'], [title: string, text: string]>> = {
  UNAUTHORIZED: [NOT_SIGNED_IN.title, NOT_SIGNED_IN.text],
  FORBIDDEN: ['You may not use this service', 'Your token does not allow it.'],
  AGENT_OFFLINE: ['The device is offline', 'Try again when it has reconnected.'],
  UNKNOWN_SERVICE: ['The device does not offer this service', 'Check its configuration.'],
  TIMEOUT: ['The service did not answer in time', TRY_AGAIN],
  LIMIT_EXCEEDED: ['There are too many requests', TRY_AGAIN],
  UNAVAILABLE: ['The server is not available', TRY_AGAIN],
  INVALID_INPUT: ['The request is not valid', 'It could not be passed to the device.'],
};

/** The failures that the `tls` in an error's details names. */
const TLS_FAILURES = new Map<unknown, [title: string, text: string]>([
  ['required', ['The service insists on HTTPS', 'Expose its https:// address on the device.']],
  [
    'certificate',
    [
      'The device does not trust the certificate of this service',
      "Check the service's <code>ca</code> or <code>fingerprint</code> in the agent's config.",
    ],
  ],
]);

const STYLE =
  ':root{color-scheme:light dark;font:1rem/1.5 system-ui,sans-serif}' +
  'body{max-width:32rem;margin:20vh auto 0;padding:0 1.5rem}h1{font-size:1.4rem}';

/** The headers of every response of our own. They keep the device's scripts from its address. */
export const OWN_HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy':
    "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
  'cross-origin-opener-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

export function pageFor(error: BackdialError): Page {
  const { tls } = isObject(error.details) ? error.details : {};
  const [title, text] = FAILURES[error.code] ??
    TLS_FAILURES.get(tls) ?? [
      'The service did not answer',
      'It may not be running on the device, or may not speak HTTP.',
    ];
  return { status: statusOf(error), title, text: `${text} <code>(${error.code})</code>` };
}

/** Sends a page. If the response has begun, it is cut off so that it cannot look complete. */
export function sendPage(response: ServerResponse, { status, title, text }: Page): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  const body = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${STYLE}</style>
<h1>${title}</h1>
<p>${text}</p>
</html>
`;
  response.writeHead(status, {
    ...OWN_HEADERS,
    'content-type': 'text/html; charset=utf-8',
    'content-length': Buffer.byteLength(body),
  });
  response.end(body);
}
