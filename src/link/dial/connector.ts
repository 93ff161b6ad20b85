import type { Duplex } from 'node:stream';
import { type WaitOptions, within } from '../../base/deadline.js';
import { hasCode } from '../../base/errors.js';
import { type Limits, resolveLimits } from '../../base/limits.js';
import { checkObject } from '../../base/options.js';
import { VERSION } from '../../base/version.js';
import { Budget } from '../../mux/budget.js';
import { type KeepAlive, resolveKeepAlive } from '../../mux/pinger.js';
import { Session } from '../../mux/session.js';
import { connectFailure, explainFailure } from '../../net/connect-failure.js';
import { parseProxyUrl } from '../../net/proxy.js';
import { shownUrl } from '../../net/server-url.js';
import { type NetworkOptions, openSocket } from '../../net/socket.js';
import { probeWhenIdle } from '../../net/tcp-keepalive.js';
import { FACTS_HEADER, type Facts, formatFacts } from '../../protocol/facts.js';
import { VERSION_HEADER, WIRE_VERSION, offersExtended } from '../../protocol/handshake.js';
import { type ResumeFields, formatResume, parseResume } from '../../protocol/resume-header.js';
import { ResumableTransport } from '../resume/resumable-transport.js';
import { type Redial, Resumer } from '../resume/resumer.js';
import { Connection, maxMessage } from '../websocket/connection.js';
import { WebSocketTransport } from '../websocket/transport.js';
import { requestUpgrade } from '../websocket/upgrade.js';
import { authorization, checkHeader, checkHeaders } from './headers.js';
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

/** A connection whose handshake is done, and what the server agreed to. */
interface Handshake {
  connection: Connection;
  extended: boolean;
  resume: ResumeFields;
}

/** How servers and proxies refuse headers that are too large. nginx answers 400. */
const TOO_LARGE = new Set([400, 413, 431, 494]);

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
  readonly #grace: number;
  readonly #facts: (() => Facts) | undefined;

  /**
   * With a `grace`, it asks for links that can be resumed within that many milliseconds. `facts`
   * gives an agent's facts for each new link.
   */
  constructor(options: LinkOptions, grace = 0, facts?: () => Facts) {
    checkObject('the options', options);
    const { id, token, headers, tls } = options;
    this.#options = options;
    this.#grace = grace;
    this.#facts = facts;
    this.limits = resolveLimits(options.limits);
    this.#budget = options.budget ?? new Budget(this.limits.linkBufferBytes);
    this.#keepAlive = resolveKeepAlive(options.keepAlive);
    if (options.proxy) parseProxyUrl(options.proxy);
    if (id !== undefined) checkHeader('DeviceId', id);
    if (typeof token !== 'function') authorization(token);
    if (typeof headers !== 'function') checkHeaders(headers);
    if (tls !== undefined) checkObject('tls', tls);
  }

  /**
   * Resolves with a session that reads nothing until it is started. A resumable one is resumed at
   * `url` if possible, and otherwise through the other `servers`.
   */
  async dial(url: URL, wait: WaitOptions = {}, servers: readonly URL[] = []): Promise<Session> {
    const offer = this.#grace > 0 ? { grace: this.#grace } : undefined;
    const { connection, extended, resume } = await this.#connect(url, offer, wait);
    const { session: id, secret, grace } = resume;
    const { limits } = this;
    const [keepAlive, budget] = [this.#keepAlive, this.#budget];
    const config = { role: 'server', extended, keepAlive, limits, budget } as const;
    if (!offer || !extended || !id || !secret || !grace) {
      return new Session(new WebSocketTransport(connection), config);
    }
    const transport = new ResumableTransport(
      connection,
      Math.min(grace, offer.grace),
      limits.replayBytes,
    );
    // Each ping costs an acknowledgement more here, so an idle link makes do with the server's.
    const session = new Session(transport, { ...config, pingOnlyWhenQuiet: true });
    const urls = [url, ...servers.filter((other) => other !== url)];
    transport.keeper = new Resumer(transport, session, this.#redial(urls, id, secret));
    return session;
  }

  #redial(urls: readonly URL[], session: string, secret: string): Redial {
    return async (attempt, received, signal, timeout) => {
      const url = urls[attempt % urls.length] as URL;
      const wait = { signal, timeout: Math.min(timeout, this.limits.handshakeTimeout) };
      const { connection, resume } = await this.#connect(url, { session, secret, received }, wait);
      return { connection, received: resume.session === session ? resume.received : undefined };
    };
  }

  async #connect(
    url: URL,
    resume: ResumeFields | undefined,
    wait: WaitOptions,
  ): Promise<Handshake> {
    const attempt = new AbortController();
    const facts = resume?.session || !this.#facts ? undefined : formatFacts(this.#facts());
    const what = `the handshake with ${shownUrl(url)}`;
    try {
      return await within(what, wait, this.limits.handshakeTimeout, (deadline) =>
        deadline.race(this.#handshake(url, resume, attempt.signal, facts)),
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

  async #handshake(
    url: URL,
    resume: ResumeFields | undefined,
    signal: AbortSignal,
    facts?: string,
  ): Promise<Handshake> {
    const headers = {
      ...(await this.#headers()),
      ...(resume && formatResume(resume)),
      ...(facts === undefined ? {} : { [FACTS_HEADER]: facts }),
    };
    signal.throwIfAborted();
    const socket =
      this.#options.createConnection?.() ??
      (await openSocket(url, this.#options, signal, this.#failures.get(url)));
    signal.addEventListener('abort', () => socket.destroy());
    probeWhenIdle(socket, this.#keepAlive.interval + this.#keepAlive.timeout);
    const { response, head, fault } = await requestUpgrade(socket, url, headers);
    if (!head && facts !== undefined && TOO_LARGE.has(response.statusCode ?? 0)) {
      // A link without facts is better than no link.
      socket.destroy();
      return this.#handshake(url, resume, signal);
    }
    if (!head) throw explainRefusal(url, response);
    if (fault) {
      const message = `${shownUrl(url)} did not complete the upgrade: ${fault}`;
      throw connectFailure(message, { lasting: false });
    }
    const settings = {
      dialled: true,
      maxMessage: maxMessage(this.limits, false),
      budget: this.#budget,
    };
    return {
      connection: new Connection(socket, head, settings),
      extended: offersExtended(response.headers),
      resume: parseResume(response.headers),
    };
  }
}
