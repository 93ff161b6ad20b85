// A project made by `tsc --init` loads no types by itself, and ours build on those of Node.
/// <reference types="node" preserve="true" />
import { Duplex } from 'node:stream';
import { type WaitOptions, checkWait, waitAtMost, within } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import { type Limits, resolveLimits } from '../base/limits.js';
import { checkFunction, invalidOption, isObject } from '../base/options.js';
import { guard } from '../base/safe-emitter.js';
import { type OptionNames, WAIT_OPTIONS, warnOfUnknown } from '../base/unknown-options.js';
import type { Channel } from './channel.js';
import { type KeepAlive, resolveKeepAlive } from './pinger.js';
import { Session } from './session.js';
import { MuxStream } from './stream.js';
import { DuplexTransport } from './transport.js';

export { BackdialError } from '../base/errors.js';
export type { MuxStream } from './stream.js';

export interface MuxOptions {
  /** One end is the client and the other the server. Either may open streams. */
  role: 'client' | 'server';
  /** Takes each stream that the peer opens. Without it, they are refused. */
  onStream?: (stream: MuxStream) => unknown;
  keepAlive?: Partial<KeepAlive>;
  limits?: Partial<
    Pick<Limits, 'streams' | 'streamBufferBytes' | 'linkBufferBytes' | 'owedFrames'>
  >;
}

export interface MuxSession {
  readonly streamCount: number;
  /** Resolves with the reason that the session ended. It never rejects. */
  readonly closed: Promise<BackdialError>;
  /** Opens a stream, which can be written to at once. */
  open(): MuxStream;
  /** Resolves with the round trip in milliseconds. */
  ping(options?: WaitOptions): Promise<number>;
  /** Refuses new streams from the peer. */
  goAway(): void;
  /** Waits for the open streams, for 10 s unless told otherwise, and closes. */
  close(options?: WaitOptions): Promise<void>;
  destroy(): void;
}

const MUX_OPTIONS: OptionNames<MuxOptions> = {
  role: true,
  onStream: true,
  keepAlive: true,
  limits: true,
};

function checkArguments(duplex: unknown, options: unknown): void {
  if (!(duplex instanceof Duplex)) throw invalidOption('the connection', 'a Duplex', duplex);
  if (duplex.readableEncoding) {
    throw invalidOption("the connection's encoding", 'left unset', duplex.readableEncoding);
  }
  const { role, onStream } = isObject(options) ? options : {};
  if (role !== 'client' && role !== 'server') throw invalidOption('role', 'client or server', role);
  if (onStream !== undefined) checkFunction('onStream', onStream);
}

/** Speaks yamux over any Duplex. */
export function createSession(duplex: Duplex, options: MuxOptions): MuxSession {
  warnOfUnknown('createSession()', options, MUX_OPTIONS);
  checkArguments(duplex, options);
  const { role, onStream } = options;
  const session = new Session(new DuplexTransport(duplex), {
    role,
    extended: false,
    keepAlive: resolveKeepAlive(options.keepAlive),
    limits: resolveLimits(options.limits),
  });
  const accept = (channel: Channel): void => {
    const stream = new MuxStream(channel);
    guard(
      () => onStream?.(stream),
      (error) => stream.destroy(error as Error),
    );
  };
  session.start({ channel: onStream && accept });
  const closedHere = (): BackdialError =>
    new BackdialError('LINK_CLOSED', 'the session was closed');

  return {
    get streamCount() {
      return session.streamCount;
    },
    closed: session.closed,
    open: () => new MuxStream(session.open()),
    ping(wait) {
      warnOfUnknown('ping()', wait, WAIT_OPTIONS);
      return within('the ping', wait, 30_000, (deadline) => session.ping(deadline));
    },
    goAway: () => session.goAway(),
    async close(wait) {
      warnOfUnknown('close()', wait, WAIT_OPTIONS);
      checkWait(wait);
      session.drain(closedHere());
      await waitAtMost(session.closed, wait, 10_000);
      session.close(closedHere());
      await session.closed;
    },
    destroy: () => session.destroy(closedHere()),
  };
}
