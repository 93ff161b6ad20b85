import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { BackdialError } from '../base/errors.js';

export type Callback = (error?: Error | null) => void;

export interface TransportReceiver {
  /** The next bytes. Their memory may be reused after the call. */
  receive(bytes: Buffer): void;
  /** The transport has found an error that must end the session. */
  close(reason: BackdialError): void;
  /** The transport has closed, and no longer uses any buffer that it was given. Called once. */
  transportClosed(reason: BackdialError): void;
  /** A transport that can resume has lost its connection, and waits for the next. */
  transportSuspended(reason: BackdialError): void;
  /** It has a new connection. This can come without a suspension before it. */
  transportResumed(): void;
  /** Its `room` has grown. */
  transportWritable(): void;
}

/** What carries a session. It must deliver bytes in order, in both directions. */
export interface Transport {
  /** A count that rises with every byte received, even if its message is not yet complete. */
  readonly bytesHeard: number;
  /** How many more bytes it can take now. It is absent where there is no such limit. */
  readonly room?: number;
  start(receiver: TransportReceiver): void;
  /** Sends each buffer as one message. `done` fires once the buffers may be reused. */
  send(messages: Buffer[], done: Callback): void;
  /** Sends what is queued, tells the peer the reason if it can, and then closes. */
  close(reason: BackdialError): void;
  destroy(reason: BackdialError): void;
  /** Gives up a connection that is dead. Only a transport that can resume has this. */
  suspend?(reason: BackdialError): void;
}

/** How long a closing transport waits for its peer. */
export const CLOSE_GRACE = 1000;

export function linkLost(cause?: unknown): BackdialError {
  return new BackdialError('LINK_CLOSED', 'the link was lost', { cause });
}

/** Carries a session over any byte stream. */
export class DuplexTransport implements Transport {
  bytesHeard = 0;
  readonly #duplex: Duplex;
  #closeTimer: NodeJS.Timeout | undefined;

  constructor(duplex: Duplex) {
    this.#duplex = duplex;
    // The sender already batches frames, so Nagle's algorithm would only delay credit and replies.
    if (duplex instanceof Socket) duplex.setNoDelay(true);
  }

  start(receiver: TransportReceiver): void {
    let cause: unknown;
    const closed = (): void => {
      clearTimeout(this.#closeTimer);
      receiver.transportClosed(linkLost(cause));
    };
    if (this.#duplex.closed) queueMicrotask(closed);
    else this.#duplex.once('close', closed);
    if (this.#duplex.readableEnded) this.destroy();
    this.#duplex
      .on('data', (bytes: Buffer) => {
        this.bytesHeard += bytes.length;
        receiver.receive(bytes);
      })
      .on('error', (error) => {
        cause ??= error;
        this.destroy();
      })
      .once('end', () => this.destroy())
      .resume();
  }

  send(messages: Buffer[], done: Callback): void {
    const duplex = this.#duplex;
    // The buffers are copied, because only a socket is sure to have finished with a buffer when it
    // calls back. A PassThrough calls back while its reader still has the same bytes.
    if (!(duplex instanceof Socket)) {
      // The write is deferred, because a peer in this process could answer before it returns.
      duplex.cork();
      duplex.write(Buffer.concat(messages), done);
      process.nextTick(() => duplex.uncork());
      return;
    }
    duplex.cork();
    messages.forEach((bytes, i) => duplex.write(bytes, i + 1 < messages.length ? undefined : done));
    duplex.uncork();
  }

  close(): void {
    if (this.#duplex.destroyed) return;
    this.#duplex.end();
    this.#closeTimer ??= setTimeout(() => this.destroy(), CLOSE_GRACE);
  }

  destroy(): void {
    this.#duplex.destroy();
  }
}
