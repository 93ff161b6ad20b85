import { type TcpAddress, bareHost, isLoopback } from '../base/address.js';
import { BackdialError } from '../base/errors.js';
import { quote } from '../base/text.js';

const SCHEMES: Record<string, string | undefined> = {
  'ws:': 'ws:',
  'http:': 'ws:',
  'wss:': 'wss:',
  'https:': 'wss:',
};

/** Reads a server's address: a ws, wss, http or https URL, or a bare host:port. */
export function parseServerUrl(address: unknown): URL {
  const text = address instanceof URL ? address.href : String(address).trim();
  const bare = /^(\[[^\]]+\]|[^/:]+):\d+(\/|$)/.test(text);
  const url = URL.parse(bare ? `ws://${text}` : text);
  const scheme = SCHEMES[url?.protocol ?? ''];
  if (!url || !scheme) {
    // In a malformed address, all that comes before the @ may be a password.
    const shown = quote(text.replace(/^(\w+:\/\/)?.*@/s, '$1'));
    const message = `${shown} is not a server address: write ws://HOST:PORT or wss://HOST`;
    throw new BackdialError('INVALID_OPTION', message);
  }
  url.protocol = scheme;
  url.hash = '';
  return url;
}

/** The host and port of a server's address. */
export function addressOf(url: URL): TcpAddress {
  return { host: bareHost(url), port: Number(url.port || (url.protocol === 'wss:' ? 443 : 80)) };
}

/** The URL of `path` below a server's address, which may itself have a path. */
export function below(server: URL, path: string): URL {
  return new URL(server.origin + server.pathname.replace(/\/$/, '') + path);
}

/** An address without its credentials and query, for messages. */
export function shownUrl(url: URL): string {
  return `${url.protocol}//${url.host}${url.pathname === '/' ? '' : url.pathname}`;
}

/** Whether traffic to this URL crosses a network unencrypted. */
export function isExposed(url: URL): boolean {
  return url.protocol === 'ws:' && !isLoopback(bareHost(url));
}
