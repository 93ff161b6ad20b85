import { Server } from 'node:net';
import { type WaitOptions, within } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { invalidOption } from '../base/options.js';
import { AsyncQueue } from '../base/queue.js';
import { WAIT_OPTIONS, warnOfUnknown } from '../base/unknown-options.js';
import { Connector, type LinkOptions } from '../link/dial/connector.js';
import { warnOfUnknownLinkOptions } from '../link/dial/link-options.js';
import { closedInGoodOrder } from '../link/websocket/close-codes.js';
import type { Session } from '../mux/session.js';
import type { MuxStream } from '../mux/stream.js';
import { parseServerUrl } from '../net/server-url.js';
import { Responder } from './responder.js';
import { handOver, handlerFor } from './services.js';

export type ListenOptions = LinkOptions & WaitOptions;

/** Accepts the streams that a server opens on one link, as a TCP listener accepts connections. */
export class Listener implements AsyncIterable<MuxStream> {
  /** Resolves with the reason that the link ended. It never rejects. */
  readonly closed: Promise<BackdialError>;
  readonly #session: Session;
  readonly #streams = new AsyncQueue<MuxStream>();
  readonly #closedHere = new BackdialError('LINK_CLOSED', 'the listener was closed');

  /** @internal */
  constructor(session: Session, limits: Limits) {
    this.#session = session;
    this.closed = session.closed;
    const onStream = (stream: MuxStream): void => {
      // The queue needs its own limit. A stream that is reset while it waits here no longer counts
      // against the link's limit.
      if (this.#streams.size >= limits.streams) stream.destroy();
      else this.#streams.push(stream);
    };
    const responder = new Responder({ onStream }, limits, () => undefined);
    session.start({
      channel: (channel) => responder.accept(channel, session.extended),
      ended: (reason) => {
        const chosen = reason === this.#closedHere || closedInGoodOrder(reason);
        this.#streams.end(chosen ? undefined : reason);
      },
    });
  }

  /** Resolves with the next stream, and rejects once the link has ended. */
  async accept(options?: WaitOptions): Promise<MuxStream> {
    warnOfUnknown('accept()', options, WAIT_OPTIONS);
    const next = await within('accepting', options, Infinity, (deadline) =>
      this.#streams.take(deadline),
    );
    if (next.done) throw this.#session.reason ?? this.#closedHere;
    return next.value;
  }

  /** Ends when either side closes the link, and throws when the link is lost. */
  [Symbol.asyncIterator](): AsyncIterator<MuxStream, undefined> {
    return { next: () => this.#streams.take() };
  }

  /** Runs an HTTP, HTTPS, HTTP/2 or other server on the link. It resolves as `closed` does. */
  serve(server: Server): Promise<BackdialError> {
    if (!(server instanceof Server)) {
      throw invalidOption('the argument of serve', 'a server, as from http.createServer', server);
    }
    const handler = handlerFor(server);
    const run = async (): Promise<void> => {
      for await (const stream of this) handOver(stream, handler, () => undefined);
    };
    const closed = (): Promise<BackdialError> => this.closed;
    return run().then(closed, closed);
  }

  /** Closes the link, and with it every stream. */
  async close(): Promise<void> {
    this.#session.close(this.#closedHere);
    await this.closed;
  }
}

/** Makes one link, with no redial. `timeout` and `signal` apply to the handshake. */
export async function dialAndListen(
  url: string | URL,
  options: ListenOptions = {},
): Promise<Listener> {
  warnOfUnknownLinkOptions('dialAndListen()', options, WAIT_OPTIONS);
  const connector = new Connector(options);
  const session = await connector.dial(parseServerUrl(url), options);
  return new Listener(session, connector.limits);
}
