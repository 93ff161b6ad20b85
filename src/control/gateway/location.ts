import { bareHost, isLoopback } from '../../base/address.js';
import type { Target } from './target.js';

/**
 * Percent-encodes the non-ASCII bytes of a header. Node reads them as Latin-1, and the URL parser
 * would encode them a second time as UTF-8.
 */
export function escapeBytes(text: string): string {
  return text.replace(/[\x80-\xff]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`);
}

function leadsHere(url: URL, { host, outside }: Target): boolean {
  if (!/^https?:$/.test(url.protocol)) return false;
  const names = [host, outside.host].map((each) => URL.parse(`http://${each ?? ''}`)?.hostname);
  return isLoopback(bareHost(url)) || names.includes(url.hostname);
}

/**
 * Rewrites a service's redirect so that it stays below the service's prefix. Clients resend their
 * token when they follow a redirect within one origin. Without this, a device could redirect to
 * another path of the server, and make the operator run a command on another device. Returns
 * undefined if the value is not a URL.
 */
export function relocate(location: string, target: Target): string | undefined {
  const url = URL.parse(escapeBytes(location), `http://localhost${escapeBytes(target.path)}`);
  if (!url || !leadsHere(url, target)) return url?.href;
  const { prefix } = target.outside;
  // A service that honours X-Forwarded-Prefix has already added the prefix.
  const prefixed = `${url.pathname}/`.startsWith(`${prefix}/`);
  return `${prefixed ? '' : prefix}${url.pathname}${url.search}${url.hash}`;
}
