// Which headers pass between a browser and a service that has an origin of its own.
import { bareHost, isLoopback } from '../../base/address.js';
import { type Fields, passOn } from '../gateway/fields.js';
import { ORIGIN_WIDE } from '../gateway/from-device.js';
import { escapeBytes } from '../gateway/location.js';
import type { HeaderRules, Target } from '../gateway/target.js';
import { hostOnly, withoutSession } from './cookies.js';
import { hostnameOf } from './domain.js';

/** Request headers that only the server may set. */
const NOT_FORWARDED = /^(cookie2|host|forwarded|x-forwarded-.*|x-real-ip|backdial-.*)$/;

/**
 * What a device may send at its own origin, of the headers that the path gateway drops. The rest
 * reach sibling hosts, instruct a proxy, or have the browser report URLs, which may hold a ticket.
 */
const OWN_ORIGIN = /^(x-content-type-options|refresh|clear-site-data)$/;
/** What it may also send at a public host name, where there is no sign-in to protect. */
const PUBLIC_ORIGIN =
  /^(access-control-.*|timing-allow-origin|cross-origin-resource-policy|service-worker-allowed)$/;

const PROXY_FIELDS: Fields = [
  ['X-Accel-Buffering', 'no'],
  ['Via', '1.1 backdial'],
];

function toDevice(raw: readonly string[], connection: string | undefined): Fields {
  const fields = passOn(raw, connection, (name) => !NOT_FORWARDED.test(name));
  for (const field of fields) if (/^cookie$/i.test(field[0])) field[1] = withoutSession(field[1]);
  return fields.filter(([name, value]) => value !== '' || !/^cookie$/i.test(name));
}

/**
 * Corrects a redirect in which a service names itself by the scheme, port or loopback address that
 * it has on the device. Any other redirect is the app's own business.
 */
function relocate(location: string, { host, path, outside, tls }: Target): string {
  if (!/^(https?:)?\/\//i.test(location)) return location;
  const url = URL.parse(escapeBytes(location), `${outside.proto}://localhost`);
  if (!url || (!isLoopback(bareHost(url)) && url.hostname !== hostnameOf(host))) return location;
  const rest = url.pathname + url.search;
  // Turning a demand for HTTPS back into the same HTTP address would make a loop.
  const demandsTls = url.protocol === 'https:' && outside.proto === 'http' && rest === path;
  if (demandsTls && !tls && url.hostname === hostnameOf(host)) return location;
  return `${outside.proto}://${host}${rest}${url.hash}`;
}

function rewrite(name: string, value: string, target: Target): string | undefined {
  switch (name.toLowerCase()) {
    case 'set-cookie':
      return hostOnly(value);
    case 'location':
    case 'content-location':
      return relocate(value, target);
    case 'clear-site-data':
      // Clearing cookies acts on the whole site. Storage belongs to the origin alone.
      return /"(storage|\*)"/.test(value) ? '"storage"' : undefined;
    default:
      return value;
  }
}

export const SIGNED_IN_RULES: HeaderRules = {
  toDevice,
  rename: (name) => OWN_ORIGIN.test(name) || !ORIGIN_WIDE.test(name),
  rewrite,
  added: [
    // A second policy can only add restrictions, so the device's own policy need not be removed.
    ['Content-Security-Policy', "frame-ancestors 'self'"],
    ['Cross-Origin-Resource-Policy', 'same-origin'],
    // This stops two sibling pages from sharing an origin through `document.domain`.
    ['Origin-Agent-Cluster', '?1'],
    // A shared cache does not know that a cookie was needed for the response.
    ['Cache-Control', 'private'],
    ...PROXY_FIELDS,
  ],
};

export const PUBLIC_RULES: HeaderRules = {
  toDevice,
  rename: (name) => PUBLIC_ORIGIN.test(name) || SIGNED_IN_RULES.rename(name),
  rewrite,
  added: PROXY_FIELDS,
};
