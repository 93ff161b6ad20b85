// Keeps other pages away from a signed-in origin. Sibling hosts are one site to a browser, so it
// sends our cookie with their requests, whatever SameSite says.
import type { IncomingMessage } from 'node:http';
import { pathOf } from '../../protocol/http.js';
import type { Visit } from './visit.js';

function isOwnOrigin(origin: string, { hostname, outside }: Visit, vouched: boolean): boolean {
  const { proto, host = '' } = outside;
  if (origin === `${proto}://${host}`) return true;
  // A page that sends no referrer has the origin `null` in its own forms.
  if (origin === 'null') return vouched;
  const url = URL.parse(origin);
  if (url?.hostname !== hostname) return false;
  // A proxy may have hidden from us that the browser uses HTTPS, or which port it uses.
  const sameHost = URL.parse(`${url.protocol}//${host}`)?.host === url.host;
  return vouched || (sameHost && (url.protocol === 'https:' || proto === 'http'));
}

/** Whether another origin's page made the request. Following a link to the app does not count. */
export function isForeign(visit: Visit): boolean {
  const { method, headers } = visit.request;
  const site = headers['sec-fetch-site'];
  const vouched = site === 'same-origin';
  if (headers.origin !== undefined && !isOwnOrigin(headers.origin, visit, vouched)) return true;
  if (site === undefined || site === 'none' || vouched) return false;
  const { 'sec-fetch-mode': mode, 'sec-fetch-dest': destination = 'document' } = headers;
  return method !== 'GET' || mode !== 'navigate' || destination !== 'document';
}

/**
 * Whether a browser asks for a service worker that could see requests for our own paths, and so
 * take a ticket. A worker controls only the folder of its script, and what is below it.
 */
export function isRootWorker({ headers, url }: IncomingMessage): boolean {
  const isWorker = headers['service-worker'] !== undefined;
  return isWorker && pathOf(url).lastIndexOf('/') <= 0;
}
