import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import type { Socket } from 'node:net';
import { type TcpAddress, formatAddress } from '../base/address.js';
import { BackdialError, messageOf } from '../base/errors.js';
import {
  connectFailure,
  describeRedirect,
  isLastingStatus,
  withAnswer,
} from './connect-failure.js';
import loadSocks from './socks.cjs';

/** The proxy schemes that are understood, with their usual ports. */
export const PROXY_PORTS: Record<string, number | undefined> = {
  'http:': 80,
  'https:': 443,
  'socks5:': 1080,
  'socks5h:': 1080,
  'socks:': 1080,
};

const LOGIN_ADVICE = '; check the user name and password in its URL';

export function parseProxyUrl(text: unknown): URL {
  if (typeof text !== 'string') {
    throw new BackdialError('INVALID_OPTION', 'proxy must be a string, or false for none');
  }
  const url = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (url?.hostname && PROXY_PORTS[url.protocol]) return url;
  // The text is not repeated, since it may hold a password.
  const forms =
    'http://, https:// or socks5://[USER:PASSWORD@]HOST:PORT, with @ / # ? percent-encoded';
  throw new BackdialError('INVALID_OPTION', `the proxy is not a usable URL: write ${forms}`);
}

/** Asks the proxy at the other end of `socket` to join it to `target`. */
export function tunnel(socket: Socket, proxy: URL, target: TcpAddress): Promise<void> {
  return (proxy.protocol.startsWith('socks') ? socks : httpConnect)(socket, proxy, target);
}

function credentials(proxy: URL): [user: string, password: string] {
  const decode = (text: string): string => {
    try {
      return decodeURIComponent(text);
    } catch {
      return text;
    }
  };
  return [decode(proxy.username), decode(proxy.password)];
}

/** Advice for a proxy that requires a login, based on the methods that it offers. */
function loginAdvice({ headers }: IncomingMessage): string {
  const offers = headers['proxy-authenticate'] ?? headers['www-authenticate'] ?? '';
  const bare = offers.replace(/"(?:[^"\\]|\\.)*"/g, '');
  const found = bare.matchAll(/(?:^|,) *([\w-]{1,20})(?= +[^ =]| *,| *$)/g);
  const methods = [...new Set([...found].map(([, method]) => method as string))].slice(0, 5);
  if (methods.length === 0 || methods.some((method) => /^basic$/i.test(method))) {
    return LOGIN_ADVICE;
  }
  const remedy = 'have this server exempted, or go through a local proxy such as Cntlm or Px';
  return `; it wants ${methods.join(' or ')} authentication, and only Basic is supported: ${remedy}`;
}

async function httpConnect(socket: Socket, proxy: URL, target: TcpAddress): Promise<void> {
  const path = formatAddress(target);
  const headers: Record<string, string> = { host: path };
  if (proxy.username || proxy.password) {
    const basic = Buffer.from(credentials(proxy).join(':')).toString('base64');
    headers['proxy-authorization'] = `Basic ${basic}`;
  }
  const asking = request({ method: 'CONNECT', path, headers, createConnection: () => socket });
  const [response] = (await once(asking.end(), 'connect')) as [IncomingMessage];
  const { statusCode = 0 } = response;
  if (statusCode >= 200 && statusCode < 300) return;
  const wantsLogin = statusCode === 401 || statusCode === 407;
  const redirect = describeRedirect(response, proxy);
  const advice = wantsLogin ? loginAdvice(response) : redirect ? `; ${redirect}` : '';
  const message = `the proxy ${proxy.host} answered ${statusCode} when asked for ${path}${advice}`;
  throw withAnswer(connectFailure(message, { lasting: isLastingStatus(statusCode) }), response);
}

async function socks(socket: Socket, proxy: URL, target: TcpAddress): Promise<void> {
  const { SocksClient } = loadSocks();
  const [userId, password] = credentials(proxy);
  try {
    await SocksClient.createConnection({
      command: 'connect',
      existing_socket: socket,
      destination: target,
      proxy: { type: 5, host: proxy.hostname, port: socket.remotePort ?? 0, userId, password },
    });
  } catch (error) {
    // The error is not kept as the cause, because it contains the password. It has no code, so its
    // message is matched.
    const reason = messageOf(error);
    const lasting = /authentication/i.test(reason);
    const advice = lasting ? LOGIN_ADVICE : '';
    const asked = `the proxy ${proxy.host} did not connect us to ${formatAddress(target)}`;
    throw connectFailure(`${asked}: ${reason}${advice}`, { lasting });
  }
}
