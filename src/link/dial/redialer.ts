import { setTimeout as sleep } from 'node:timers/promises';
import { type WaitOptions, checkWait, waitAtMost, within } from '../../base/deadline.js';
import { BackdialError, toBackdialError } from '../../base/errors.js';
import { invalidOption } from '../../base/options.js';
import type { Channel } from '../../mux/channel.js';
import type { Session } from '../../mux/session.js';
import { askedWait, isLasting } from '../../net/connect-failure.js';
import { parseServerUrl } from '../../net/server-url.js';
import { isSessionGone } from '../resume/resumer.js';
import { Backoff, type Reconnect } from './backoff.js';
import type { Connector } from './connector.js';

export type ServerAddress = string | URL | readonly (string | URL)[];

export interface Retry {
  /** The number of attempts since the last stable link. */
  attempt: number;
  /** Milliseconds until the next attempt. */
  delay: number;
  error: BackdialError;
}

export interface RedialerOwner {
  /** Whether to stop dialling after this failure. It is asked only before the first link. */
  givesUp?(error: BackdialError): boolean;
  channel?(channel: Channel, session: Session): void;
  connected(url: URL, session: Session): void;
  disconnected(reason: BackdialError): void;
  retrying(retry: Retry): void;
  suspended(reason: BackdialError): void;
  resumed(): void;
}

/** A link that stays up this long resets the backoff. One that drops sooner does not. */
const STABLE = 5000;
/**
 * The most links open at once. Without a limit, a server could make them accumulate by draining
 * each link and never closing it.
 */
const MAX_LINKS = 8;

export function parseServerUrls(address: ServerAddress): URL[] {
  const urls = [address].flat().map(parseServerUrl);
  if (urls.length === 0) throw invalidOption('url', 'at least one address', address);
  return urls;
}

/** Keeps a link open. When the link ends, it dials the servers of a list in turn. */
export class Redialer {
  readonly #urls: URL[];
  readonly #connector: Connector;
  readonly #backoff: Backoff;
  readonly #owner: RedialerOwner;
  /** The current link, and any that a draining server has yet to close. */
  readonly #sessions = new Set<Session>();
  /** For each server that sent Retry-After, the `performance.now()` at which to dial it again. */
  readonly #notBefore = new Map<URL, number>();
  /** The link in use, if there is one. */
  #current: Session | undefined;
  #stop = new AbortController();
  #firstLink: Promise<void> | undefined;
  #turn: number;

  constructor(
    urls: URL[],
    connector: Connector,
    reconnect: Partial<Reconnect> | undefined,
    owner: RedialerOwner,
  ) {
    this.#urls = urls;
    this.#connector = connector;
    this.#backoff = new Backoff(reconnect);
    this.#owner = owner;
    this.#turn = Math.floor(Math.random() * urls.length);
  }

  /** The link in use, which may be suspended. */
  get session(): Session | undefined {
    return this.#current;
  }

  get connected(): boolean {
    return this.#current !== undefined && !this.#current.reason && !this.#current.suspended;
  }

  /**
   * Resolves when the first link is up. If the call that started the dialling rejects, the dialling
   * has stopped.
   */
  async start(options?: WaitOptions): Promise<void> {
    checkWait(options);
    const begins = !this.#firstLink;
    const firstLink = (this.#firstLink ??= new Promise((resolve, reject) => {
      this.#stop = new AbortController();
      this.#backoff.reset();
      this.#run(this.#stop.signal, resolve).catch(reject);
    }));
    firstLink.catch(() => undefined);
    try {
      await within('connecting', options, Infinity, (deadline) => deadline.race(firstLink));
    } catch (error) {
      if (begins && this.#firstLink === firstLink) this.destroy(toBackdialError(error));
      throw error;
    }
  }

  /** Stops dialling, waits up to `timeout` for open streams, and closes. */
  async close(reason: BackdialError, options?: WaitOptions): Promise<void> {
    checkWait(options);
    const sessions = this.#halt();
    const closed = Promise.all(sessions.map((session) => session.closed));
    if (options?.timeout) {
      for (const session of sessions) session.drain(reason);
      await waitAtMost(closed, options, 0);
    }
    for (const session of sessions) session.close(reason);
    await closed;
  }

  destroy(reason: BackdialError): void {
    for (const session of this.#halt()) session.destroy(reason);
  }

  #halt(): Session[] {
    this.#stop.abort();
    this.#firstLink = undefined;
    return [...this.#sessions];
  }

  async #run(signal: AbortSignal, onLink: () => void): Promise<void> {
    // Before the first link, dialling stops once every server has failed with a permanent error.
    const failedPermanently = new Set<URL>();
    let linked = false;
    // This is a separate function so that its variables can be freed. Inside the loop, they would
    // keep a closed link in memory for as long as the next link is open.
    const attempt = async (url: URL): Promise<number | undefined> => {
      let error: BackdialError;
      try {
        const session = await this.#connector.dial(url, { signal }, this.#urls);
        linked = true;
        error = await this.#hold(url, session, signal, onLink);
      } catch (failure) {
        error = toBackdialError(failure);
        this.#notBefore.set(url, performance.now() + askedWait(error));
        if (!linked && (this.#owner.givesUp?.(error) ?? isLasting(error)))
          failedPermanently.add(url);
        if (failedPermanently.size === this.#urls.length) throw error;
      }
      if (signal.aborted) return undefined;
      const backoff = this.#backoff;
      const least = error.code === 'REPLACED' ? backoff.afterReplacement() : backoff.next();
      // The server has just answered, so there is nothing to wait for.
      const delay = this.#chooseNext(isSessionGone(error) && backoff.failures === 1 ? 0 : least);
      this.#owner.retrying({ attempt: backoff.failures, delay, error });
      return delay;
    };
    for (;;) {
      const delay = await attempt(this.#urls[this.#turn++ % this.#urls.length] as URL);
      if (delay === undefined || (await sleep(delay, false, { signal }).catch(() => true))) break;
    }
    throw new BackdialError('ABORTED', 'closed before a link was made');
  }

  /**
   * Selects the server that can be dialled soonest, and returns the delay until then. A Retry-After
   * from one server therefore does not delay dialling the others.
   */
  #chooseNext(least: number): number {
    const now = performance.now();
    const delays = this.#urls.map((_url, ahead) => {
      const url = this.#urls[(this.#turn + ahead) % this.#urls.length] as URL;
      return Math.max(least, Math.ceil((this.#notBefore.get(url) ?? 0) - now));
    });
    const delay = Math.min(...delays);
    this.#turn += delays.indexOf(delay);
    return delay;
  }

  /** Resolves when the link ends, or when the server asks for a new one. */
  async #hold(
    url: URL,
    session: Session,
    signal: AbortSignal,
    onLink: () => void,
  ): Promise<BackdialError> {
    const owner = this.#owner;
    const since = performance.now();
    const [oldest] = this.#sessions.add(session);
    if (this.#sessions.size > MAX_LINKS) {
      oldest?.destroy(new BackdialError('LINK_CLOSED', 'the server never finished draining'));
    }
    void session.closed.then(() => this.#sessions.delete(session));
    const reason = await new Promise<BackdialError>((ended) => {
      session.start({
        channel: owner.channel && ((channel) => owner.channel?.(channel, session)),
        // On a plain link, GoAway means only that the peer accepts no more streams. We open none,
        // so it changes nothing.
        goAway: () => {
          if (session.extended) ended(new BackdialError('LINK_CLOSED', 'the server is draining'));
        },
        suspended: (reason) => owner.suspended(reason),
        resumed: () => owner.resumed(),
        ended,
      });
      if (signal.aborted) session.destroy(new BackdialError('LINK_CLOSED', 'closed'));
      signal.throwIfAborted();
      this.#current = session;
      owner.connected(url, session);
      onLink();
    });
    if (this.#current !== session) return reason;
    this.#current = undefined;
    if (!session.reason || performance.now() - since > STABLE) this.#backoff.reset();
    owner.disconnected(reason);
    return reason;
  }
}
