import { setTimeout as sleep } from 'node:timers/promises';
import { BackdialError, toBackdialError } from '../../base/errors.js';
import { protocolError } from '../../mux/frame.js';
import type { Session } from '../../mux/session.js';
import { askedWait } from '../../net/connect-failure.js';
import { Backoff } from '../dial/backoff.js';
import { refusalStatus } from '../dial/refusal.js';
import type { Connection } from '../websocket/connection.js';
import type { ResumableTransport, TransportKeeper } from './resumable-transport.js';
import { type SilenceListener, SilenceWatch } from './silence-watch.js';

const RETRY_DELAYS = { minDelay: 10, maxDelay: 1000 };
/** The time for the first attempt, which doubles with each one that runs out of time. */
const FIRST_TIMEOUT = 3000;

/** Makes a connection that asks to resume. `received` is absent if the server did not agree. */
export type Redial = (
  attempt: number,
  ownReceived: number,
  signal: AbortSignal,
  timeout: number,
) => Promise<{ connection: Connection; received: number | undefined }>;

const goneSessions = new WeakSet<Error>();

/** Whether a link ended because a server that is up no longer has its session. */
export function isSessionGone(reason: Error): boolean {
  return goneSessions.has(reason);
}

function sessionGone(cause?: BackdialError): BackdialError {
  const message = 'the link was lost, and the server no longer has its session';
  const error = new BackdialError('LINK_CLOSED', message, { cause });
  goneSessions.add(error);
  return error;
}

/** The dialling end of a resumable link. It finds a new connection when one is lost or silent. */
export class Resumer implements TransportKeeper, SilenceListener {
  readonly #transport: ResumableTransport;
  readonly #session: Session;
  readonly #redial: Redial;
  readonly #watch: SilenceWatch;
  #backoff: Backoff | undefined;
  /** Set while it is dialling. */
  #dialling: AbortController | undefined;
  #receivedAtResume = -1;

  constructor(transport: ResumableTransport, session: Session, redial: Redial) {
    this.#transport = transport;
    this.#session = session;
    this.#redial = redial;
    this.#watch = new SilenceWatch(transport, session, this);
  }

  active(): void {
    this.#watch.start();
  }

  suspended(): void {
    this.#watch.stop();
    this.silent();
  }

  ended(): void {
    this.#watch.stop();
    this.heard();
  }

  /** A silent connection is kept until a new one has won, since it may only be slow. */
  silent(): void {
    if (this.#dialling) return;
    this.#dialling = new AbortController();
    void this.#dialUntilResumed(this.#dialling.signal);
  }

  heard(): void {
    this.#dialling?.abort();
    this.#dialling = undefined;
  }

  async #dialUntilResumed(signal: AbortSignal): Promise<void> {
    const backoff = (this.#backoff ??= new Backoff(RETRY_DELAYS));
    // A connection that carried nothing counts as a failure, or a bad path would be dialled in a loop.
    const worked = this.#transport.received > this.#receivedAtResume;
    if (worked) backoff.reset();
    let delay = worked ? 0 : backoff.next();
    let timeout = Math.max(FIRST_TIMEOUT, 8 * (this.#session.lowestRoundTrip ?? 0));
    for (let attempt = 0; ; attempt++) {
      try {
        if (delay > 0) await sleep(delay, undefined, { signal });
        await this.#attempt(attempt, signal, timeout);
        return;
      } catch (failure) {
        if (signal.aborted) return;
        const error = toBackdialError(failure);
        const status = refusalStatus(error);
        if (status === 401) this.#session.destroy(error);
        if (status === 403 || status === 404) this.#session.destroy(sessionGone(error));
        if (error.code === 'TIMEOUT') timeout *= 2;
        delay = Math.max(backoff.next(), askedWait(error));
      }
    }
  }

  async #attempt(attempt: number, signal: AbortSignal, timeout: number): Promise<void> {
    const transport = this.#transport;
    const ownReceived = transport.received;
    const { connection, received } = await this.#redial(attempt, ownReceived, signal, timeout);
    if (!signal.aborted && received !== undefined && transport.canResumeFrom(received)) {
      this.#dialling = undefined;
      this.#receivedAtResume = transport.received;
      this.#watch.stop();
      transport.resume(connection, received, ownReceived);
      return;
    }
    connection.destroy();
    if (signal.aborted) return;
    this.#session.destroy(
      received === undefined ? sessionGone() : protocolError('it resumed from a wrong count'),
    );
  }
}
