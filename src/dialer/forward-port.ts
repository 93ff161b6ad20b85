import { type Socket, createServer } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TcpAddress } from '../base/address.js';
import { abortConnection, join } from '../net/join.js';
import { listenOn } from '../net/listen.js';

export interface ForwardedPort {
  /** The address that was bound. */
  address: TcpAddress;
  /** Stops listening, and resolves once the open connections have ended. */
  close(): Promise<void>;
  /** Stops listening, and resets the open connections. */
  destroy(): void;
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
  const sockets = new Set<Socket>();
  const options = { allowHalfOpen: true, noDelay: true, pauseOnConnect: true };
  const listener = createServer(options, (socket) => {
    sockets.add(socket);
    socket.on('error', () => undefined).once('close', () => sockets.delete(socket));
    dial(socket).then(
      (stream) => join(socket, stream),
      (error: unknown) => {
        abortConnection(socket);
        onFailure(error);
      },
    );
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
      sockets.forEach(abortConnection);
    },
  };
}
