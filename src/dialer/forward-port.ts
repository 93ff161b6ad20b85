import { type Socket, createServer } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TcpAddress } from '../base/address.js';
import { BusySet } from '../base/busy-set.js';
import { abortConnection, join } from '../net/join.js';
import { listenOn } from '../net/listen.js';

/** The most connections that are dialled together. */
const MAX_BURST = 32;

const ignore = (): void => undefined;

export interface ForwardedPort {
  /** The address that was bound. */
  address: TcpAddress;
  /** Stops listening, and resolves once the open connections have ended. */
  close(): Promise<void>;
  /** Stops listening, and resets the open connections. */
  destroy(): void;
}

/**
 * Holds connections until a turn of the event loop brings no more. Node accepts only one in each
 * turn, so without this each would cost a message of its own on the link.
 */
function inBursts(serve: (socket: Socket) => void): (socket: Socket) => void {
  const burst: Socket[] = [];
  const check = (countBefore: number): void => {
    if (burst.length > countBefore && burst.length < MAX_BURST) setImmediate(check, burst.length);
    else burst.splice(0).forEach(serve);
  };
  return (socket) => {
    if (burst.push(socket) === 1) setImmediate(check, 0);
  };
}

/**
 * Listens on a port, and joins each connection to a new stream. If the dial fails, the connection
 * is reset.
 */
export async function forwardPort(
  address: TcpAddress,
  dial: (socket: Socket) => Promise<Duplex>,
  onFailure: (error: unknown) => void,
): Promise<ForwardedPort> {
  const sockets = new BusySet<Socket>();
  const serve = inBursts((socket) => {
    if (socket.destroyed) return;
    dial(socket).then(
      (stream) => join(socket, stream),
      (error: unknown) => {
        abortConnection(socket);
        onFailure(error);
      },
    );
  });
  const options = { allowHalfOpen: true, noDelay: true, pauseOnConnect: true };
  const listener = createServer(options, (socket) => {
    sockets.add(socket);
    socket.on('error', ignore).on('close', () => {
      sockets.delete(socket);
      // An accepted socket stays in memory until a full garbage collection. Through its listeners,
      // so would its stream.
      socket.removeAllListeners().on('error', ignore);
    });
    serve(socket);
  });
  const bound = await listenOn(listener, address);
  listener.on('error', onFailure);
  let closed: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closed ??= new Promise((resolve) => listener.close(() => resolve())));
  return {
    address: bound,
    close,
    destroy() {
      void close();
      sockets.all().forEach(abortConnection);
    },
  };
}
