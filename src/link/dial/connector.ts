import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { Duplex } from 'node:stream';
import { within } from '../../base/deadline.js';
import { BackdialError, hasCode } from '../../base/errors.js';
import { type Limits, resolveLimits } from '../../base/limits.js';
import { checkObject, isObject } from '../../base/options.js';
import { quote } from '../../base/text.js';
import { VERSION } from '../../base/version.js';
import { Budget } from '../../mux/budget.js';
import { type KeepAlive, resolveKeepAlive } from '../../mux/pinger.js';
import { Session } from '../../mux/session.js';
import { connectFailure, explainFailure } from '../../net/connect-failure.js';
import { parseProxyUrl } from '../../net/proxy.js';
import { shownUrl } from '../../net/server-url.js';
import { type NetworkOptions, openSocket } from '../../net/socket.js';
import { probeWhenIdle } from '../../net/tcp-keepalive.js';
import { VERSION_HEADER, WIRE_VERSION, offersExtended } from '../../protocol/handshake.js';
import { webSocketOptions } from '../websocket/options.js';
import { WebSocketTransport } from '../websocket/ws-transport.js';
import WebSocket from '../websocket/ws.cjs';
import { explainRefusal } from './refusal.js';

/** A value, or a function that is called to get the value on every attempt. */
export type Provided<T> = T | (() => T | Promise<T>);

/** The options shared by everything that dials a server. */
export interface LinkOptions extends NetworkOptions {
  /** Sent as the DeviceId header. */
  id?: string;
  /** Sent as a bearer token. */
  token?: Provided<string | undefined>;
  headers?: Provided<Record<string, string>>;
  keepAlive?: Partial<KeepAlive>;
  limits?: Partial<Limits>;
  /** @internal The server's memory budget, when a server dials another node. */
  budget?: Budget;
  /** @internal Supplies the connection, so that no network socket is opened. */
  createConnection?: () => Duplex;
}

function checkHeader(name: string, value: string): void {
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  } catch (cause) {
    const rule = 'a name is one word, and a value is one line of Latin-1 text';
    throw new BackdialError('INVALID_OPTION', `cannot send the header ${quote(name)}: ${rule}`, {
      cause,
    });
  }
}

function checkHeaders(headers: unknown = {}): Record<string, string> {
  // Spreading a Map or a Headers would give an empty object. The error does not show the value,
  // because it may contain a secret.
  if (!isObject(headers) || Symbol.iterator in headers) {
    throw new BackdialError('INVALID_OPTION', 'headers must be a plain object of names and values');
  }
  for (const [name, value] of Object.entries(headers)) checkHeader(name, value as string);
  return headers as Record<string, string>;
}

function authorization(token: unknown = ''): Record<string, string> {
  if (typeof token !== 'string') {
    const message = 'token must be a string, or a function that gives one; read a file as utf8';
    throw new BackdialError('INVALID_OPTION', message);
  }
  return token.trim() ? checkHeaders({ Authorization: `Bearer ${token.trim()}` }) : {};
}

/** Makes links to a server: one handshake for each call of `dial`. */
export class Connector {
  readonly limits: Limits;
  readonly #keepAlive: KeepAlive;
  readonly #options: LinkOptions;
  /**
   * One memory budget for all the links. With one each, a server could multiply our memory limit by
   * draining links and never closing them.
   */
  readonly #budget: Budget;
  /**
   * The number of failed attempts for each server. After each failure, a different address of the
   * host name is tried first. An address may accept connections and still not work, for example
   * IPv6 with a wrong MTU.
   */
  readonly #failures = new WeakMap<URL, number>();

  constructor(options: LinkOptions) {
    checkObject('the options', options);
    const { id, token, headers, tls } = options;
    this.#options = options;
    this.limits = resolveLimits(options.limits);
    this.#budget = options.budget ?? new Budget(this.limits.linkBufferBytes);
    this.#keepAlive = resolveKeepAlive(options.keepAlive);
    if (options.proxy) parseProxyUrl(options.proxy);
    if (id !== undefined) checkHeader('DeviceId', id);
    if (typeof token !== 'function') authorization(token);
    if (typeof headers !== 'function') checkHeaders(headers);
    if (tls !== undefined) checkObject('tls', tls);
  }

  /** Resolves with a session that reads nothing until it is started. */
  async dial(url: URL, signal?: AbortSignal, timeout?: number): Promise<Session> {
    const attempt = new AbortController();
    const what = `the handshake with ${shownUrl(url)}`;
    try {
      return await within(what, { signal, timeout }, this.limits.handshakeTimeout, (deadline) =>
        deadline.race(this.#handshake(url, attempt.signal)),
      );
    } catch (error) {
      attempt.abort();
      this.#failures.set(url, (this.#failures.get(url) ?? 0) + 1);
      if (hasCode(error, 'ABORTED', 'TIMEOUT')) throw error;
      throw explainFailure(shownUrl(url), error);
    }
  }

  async #headers(): Promise<Record<string, string>> {
    const { id, token, headers } = this.#options;
    return {
      'User-Agent': `backdial/${VERSION}`,
      ...checkHeaders(typeof headers === 'function' ? await headers() : headers),
      ...(id === undefined ? {} : { DeviceId: id }),
      ...authorization(typeof token === 'function' ? await token() : token),
      [VERSION_HEADER]: WIRE_VERSION,
    };
  }

  async #handshake(url: URL, signal: AbortSignal): Promise<Session> {
    const headers = await this.#headers();
    signal.throwIfAborted();
    const socket =
      this.#options.createConnection?.() ??
      (await openSocket(url, this.#options, signal, this.#failures.get(url)));
    signal.addEventListener('abort', () => socket.destroy());
    probeWhenIdle(socket, this.#keepAlive.interval + this.#keepAlive.timeout);
    const { limits } = this;
    const webSocket = new WebSocket(url, {
      ...webSocketOptions(limits, false),
      headers,
      createConnection: (() => socket) as never,
    });
    return new Promise((resolve, reject) => {
      let extended = false;
      webSocket
        .on('error', (cause) => {
          const badAnswer = !('code' in cause);
          const message = `${shownUrl(url)} did not complete the upgrade: ${cause.message}`;
          reject(badAnswer ? connectFailure(message, { lasting: false, cause }) : cause);
        })
        .once('unexpected-response', (_request, response) => reject(explainRefusal(url, response)))
        .once('upgrade', (response) => (extended = offersExtended(response.headers)))
        .once('open', () => {
          webSocket.pause();
          const [keepAlive, budget] = [this.#keepAlive, this.#budget];
          const config = { role: 'server', extended, keepAlive, limits, budget } as const;
          resolve(
            new Session(new WebSocketTransport(webSocket, socket, 'dialled', budget), config),
          );
        });
    });
  }
}
