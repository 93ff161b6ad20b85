// The path below which the control plane is served, when it is attached to an application's server.
import type { IncomingMessage } from 'node:http';
import { invalidOption } from '../../base/options.js';

/** One or more segments that need no escaping. None may be `.` or `..`. */
const PREFIX = /^(?:\/(?!\.\.?(?:\/|$))[\w.~-]+)+\/?$/;

const removed = new WeakMap<IncomingMessage, string>();

/** Returns a valid prefix without its final slash. */
export function checkPrefix(prefix: unknown): string {
  if (typeof prefix === 'string' && PREFIX.test(prefix)) return prefix.replace(/\/$/, '');
  throw invalidOption('prefix', 'a path such as /fleet', prefix);
}

export function isBelow(prefix: string, { url = '' }: IncomingMessage): boolean {
  return url.startsWith(prefix) && ['', '/', '?'].includes(url.charAt(prefix.length));
}

/** Removes the prefix from a request's URL, so that mounts see the same paths as on our own port. */
export function removePrefix(prefix: string, request: IncomingMessage): void {
  const rest = (request.url ?? '').slice(prefix.length);
  request.url = rest.startsWith('/') ? rest : `/${rest}`;
  removed.set(request, prefix);
}

/** What was removed from a request's URL. A path that is sent to the client must start with it. */
export function prefixOf(request: IncomingMessage): string {
  return removed.get(request) ?? '';
}
