// What the GraphQL sockets assume about `ws` beyond its documented API.
import type { Duplex } from 'node:stream';

/**
 * Calls `listener` with each chunk of a WebSocket's socket, after `ws` has emitted the messages in
 * that chunk. Call it when the upgrade is complete. It assumes that `ws` has added its own `data`
 * listener by then, and that this listener parses the chunk and emits its messages synchronously.
 */
export function onDataAfterWs(socket: Duplex, listener: (chunk: Buffer) => void): void {
  socket.on('data', listener);
}

/**
 * Calls `listener` with each chunk of a WebSocket's socket, before `ws` parses it. It assumes that
 * `ws` reads the socket through `data` events. The order matters because `ws`
 * emits the messages of a chunk before later listeners run.
 */
export function onDataBeforeWs(socket: Duplex, listener: (chunk: Buffer) => void): void {
  socket.prependListener('data', listener);
}
