// What a proxy must do so that an app that insists on HTTPS does not redirect in a loop.
import type { IncomingMessage } from 'node:http';
import type { Fields } from './fields.js';
import type { Target } from './target.js';

const REDIRECTS = [301, 302, 303, 307, 308];

/**
 * Gives a client's own http:// origin the scheme that the service sees. An app compares Origin and
 * Referer with its https:// address, to refuse the requests of other sites.
 */
export function asHttps(fields: Fields, { outside: { proto, host } }: Target): Fields {
  if (proto === 'https') return fields;
  const own = `http://${host ?? ''}/`;
  return fields.map(([name, value]) =>
    /^(origin|referer)$/i.test(name) && `${value}/`.startsWith(own)
      ? [name, value.replace('http', 'https')]
      : [name, value],
  );
}

/**
 * Whether a service that is reached without TLS demands HTTPS, in a redirect that would only bring
 * the client back to the same request. `fields` are the headers that the client would get.
 */
export function demandsHttps(
  { method }: IncomingMessage,
  { statusCode = 0, headers }: IncomingMessage,
  fields: Fields,
  { tls, path, outside: { proto, host = 'localhost', prefix } }: Target,
): boolean {
  if (tls || !REDIRECTS.includes(statusCode) || !/^https:/i.test(headers.location ?? '')) {
    return false;
  }
  // An app may well redirect to the same address after a form, or after it has set a cookie.
  if ((method !== 'GET' && method !== 'HEAD') || headers['set-cookie']) return false;
  const asked = URL.parse(`${proto}://${host}${prefix}${path}`);
  const location = fields.find(([name]) => /^location$/i.test(name))?.[1];
  const next = asked && location !== undefined && URL.parse(location, asked.href);
  if (!next) return false;
  // One port does not speak both schemes, so a change of the scheme alone leads nowhere either.
  if (next.port && next.port === asked.port) next.protocol = asked.protocol;
  return next.href === asked.href;
}
