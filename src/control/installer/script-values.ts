// What is written into an install script. Every part that comes from a request is checked here.
import type { IncomingMessage } from 'node:http';
import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { TrustedProxies } from '../../server/client-address.js';
import { outsideOf } from '../http/outside.js';

/** A host and a port, made only of characters that mean nothing inside quotes. */
const HOST = /^(?:\w[\w.-]*|\[[\da-f:.]+\])(?::\d{1,5})?$/i;

const UNTRUSTED_PROXY =
  'the server is behind a TLS proxy that it does not trust, so it does not know its own address; ' +
  'start it with --trust-proxy and the address of the proxy';

export interface ScriptAddresses {
  /** The HTTP address of the server as the device sees it, with no final slash. */
  base: string;
  /** The address for the agent's link. */
  link: string;
  /** Why the script must stop at once, or an empty string. */
  refusal: string;
}

export interface ScriptValues extends ScriptAddresses {
  /** The SHA-256 of each file on offer, by name. */
  checksums: Map<string, string>;
}

/** `path` is where agents make their links. */
export function addressesFor(
  request: IncomingMessage,
  proxies: TrustedProxies,
  path: string,
): ScriptAddresses {
  // `outsideOf` has checked the protocol and the prefix, but not the Host header.
  const { proto, host = '', prefix, proxied } = outsideOf(request, '', proxies);
  const base = `${proto}://${host}${prefix}`;
  if (!HOST.test(host) || !URL.canParse(base)) {
    const message = `the Host header must be a name or an address, not ${quote(host)}`;
    throw new BackdialError('INVALID_INPUT', message);
  }
  const link = new URL(base.replace(/^http/, 'ws') + path).href.replace(/\/$/, '');
  // Without this, a device that asked over TLS would be told to send its token without TLS.
  const lostTls =
    !proxied && proto === 'http' && /https/i.test(String(request.headers['x-forwarded-proto']));
  return { base, link, refusal: lostTls ? UNTRUSTED_PROXY : '' };
}
