import * as http from 'node:http';
import * as https from 'node:https';
import type { Duplex } from 'node:stream';
import nodeTls, { type TlsOptions } from 'node:tls';
import { type TcpAddress, formatAddress } from '../base/address.js';
import { BackdialError, messageOf } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { invalidOption } from '../base/options.js';
import { listenOn } from '../net/listen.js';
import { toOriginForm } from '../protocol/http.js';

/** Runs `use`, which loads a certificate and a key. If that fails, the error says what is wrong. */
function withTls<T>(tls: TlsOptions, use: () => T): T {
  try {
    if (!tls.pfx && !tls.SNICallback && !(tls.cert && tls.key)) throw new Error('one is missing');
    return use();
  } catch (cause) {
    const message = `the TLS certificate and key must be PEM, and a pair: ${messageOf(cause)}`;
    throw new BackdialError('INVALID_OPTION', message, { cause });
  }
}

/**
 * Node's own ciphers, with AES-128-GCM first, as Go and Chromium have it. Node prefers AES-256-GCM,
 * which costs more for each byte.
 */
function preferFastCipher(): string {
  const fast = 'TLS_AES_128_GCM_SHA256';
  const ciphers = nodeTls.DEFAULT_CIPHERS.split(':');
  return ciphers.sort((a, b) => Number(b === fast) - Number(a === fast)).join(':');
}

/** Checks the arguments of a public `listen`. */
export function checkListenAddress(port: unknown, host: unknown): void {
  if (typeof port === 'object') throw invalidOption('the port', 'a number', port);
  // Node would take an empty host to mean every interface.
  if (typeof host !== 'string' || !host) {
    throw invalidOption('the host', 'an address, or 0.0.0.0 for all', host);
  }
}

/** An HTTP or HTTPS server of our own. It limits connections, header sizes and idle time. */
export class HttpListener {
  readonly http: http.Server | https.Server;
  #tls: TlsOptions | undefined;
  /** The TCP sockets of TLS connections. `closeAllConnections` misses those still in a handshake. */
  readonly #tlsSockets = new Set<Duplex>();
  #listening: Promise<unknown> | undefined;
  #closed: Promise<unknown> | undefined;

  constructor(tls: TlsOptions | undefined, limits: Limits, report: (error: unknown) => void) {
    const handshakeTimeout = Math.ceil(Math.min(limits.handshakeTimeout, 2 ** 31 - 1));
    const options: http.ServerOptions = {
      maxHeaderSize: Math.ceil(Math.min(limits.headerBytes, 2 ** 30)),
      headersTimeout: handshakeTimeout,
      connectionsCheckingInterval: Math.min(handshakeTimeout, 1000),
      // An upload through the gateway may take any time.
      requestTimeout: 0,
      keepAliveTimeout: Math.ceil(Math.min(limits.httpIdleTimeout, 2 ** 30)),
    };
    this.#tls = tls && { ciphers: preferFastCipher(), ...tls };
    this.http = tls
      ? withTls(tls, () => https.createServer({ ...options, handshakeTimeout, ...this.#tls }))
      : http.createServer(options);
    this.http.maxConnections = limits.links + limits.handshakes;
    // A request may name a whole URL. These listeners run first, and reduce it to a path.
    this.http.on('request', toOriginForm).on('upgrade', toOriginForm);
    this.http.once('listening', () => this.http.on('error', report));
    if (!tls) return;
    this.http.on('connection', (socket: Duplex) => {
      this.#tlsSockets.add(socket.once('close', () => this.#tlsSockets.delete(socket)));
    });
  }

  /** Resolves with the address that was bound, and its ws or wss URL. */
  async listen(address: TcpAddress): Promise<TcpAddress & { url: string }> {
    const listening = listenOn(this.http, address);
    this.#listening = listening.catch(() => undefined);
    const bound = await listening;
    return { ...bound, url: `${this.#tls ? 'wss' : 'ws'}://${formatAddress(bound)}` };
  }

  /** New connections get the new certificate. Open ones are not touched. */
  setTls(changes: TlsOptions): void {
    const server = this.http;
    if (!(server instanceof https.Server)) {
      throw new BackdialError('INVALID_OPTION', 'the server was started without tls');
    }
    const tls = { ...this.#tls, ...changes };
    withTls(tls, () => server.setSecureContext(tls));
    this.#tls = tls;
  }

  /** Stops listening, and ends every connection that has not been upgraded. */
  async close(): Promise<void> {
    // If a server is closed while it binds, Node emits neither `listening` nor `error`.
    await this.#listening;
    this.#closed ??= new Promise((resolve) => this.http.close(resolve));
    this.http.closeAllConnections();
    for (const socket of this.#tlsSockets) socket.destroy();
    await this.#closed;
  }
}
