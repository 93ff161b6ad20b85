import { once } from 'node:events';
import { type Socket, isIP } from 'node:net';
import { addAbortSignal } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import { bareHost } from '../base/address.js';
import { explainFailure } from './connect-failure.js';
import { connectTo } from './connect.js';
import { proxyFromEnvironment } from './proxy-environment.js';
import { PROXY_PORTS, parseProxyUrl, tunnel } from './proxy.js';
import { addressOf, shownUrl } from './server-url.js';

/** How to get from this machine to a server. */
export interface NetworkOptions {
  /** As for `tls.connect`: `ca` for a private CA, `cert` and `key` for a client certificate. */
  tls?: ConnectionOptions;
  /** An http, https or socks5 URL. The default comes from the environment; `false` means none. */
  proxy?: string | false;
}

/** Runs a TLS handshake with `host` over a connection. */
export async function secure(
  socket: Socket,
  host: string,
  options?: ConnectionOptions,
): Promise<Socket> {
  // TLS is loaded only here, so that a program that uses ws:// starts faster.
  const tls = await import('node:tls');
  const secured = tls.connect({
    servername: isIP(host) ? undefined : host,
    ...options,
    host,
    socket,
  });
  await once(secured, 'secureConnect');
  return secured.on('error', () => undefined);
}

/**
 * The TLS options for a proxy. A private CA may cover only the server, so the usual root
 * certificates are trusted too.
 */
async function proxyTls(ca: ConnectionOptions['ca']): Promise<ConnectionOptions> {
  const { rootCertificates } = await import('node:tls');
  return ca === undefined ? {} : { ca: [...rootCertificates, ca].flat() };
}

/**
 * Connects to the host of a ws or wss URL, through a proxy if there is one. We open the connection
 * ourselves, so that `signal` can close it at any stage, even while a proxy does not answer.
 */
export async function openSocket(
  url: URL,
  options: NetworkOptions,
  signal: AbortSignal,
  rotation = 0,
): Promise<Socket> {
  const encrypted = url.protocol === 'wss:';
  const target = addressOf(url);
  const named =
    options.proxy !== false && (options.proxy || proxyFromEnvironment(target, encrypted));
  const proxy = named ? parseProxyUrl(named) : undefined;
  const first = proxy
    ? { host: bareHost(proxy), port: Number(proxy.port || PROXY_PORTS[proxy.protocol]) }
    : target;
  let where = proxy ? `the proxy ${proxy.host}` : shownUrl(url);
  let tcp: Socket | undefined;
  try {
    tcp = addAbortSignal(signal, await connectTo(first, { signal, rotation }));
    let socket = tcp;
    if (proxy?.protocol === 'https:') {
      socket = await secure(tcp, first.host, await proxyTls(options.tls?.ca));
    }
    if (proxy) await tunnel(socket, proxy, target);
    where = shownUrl(url);
    return encrypted ? await secure(socket, target.host, options.tls) : socket;
  } catch (error) {
    tcp?.destroy();
    throw explainFailure(where, error);
  }
}
