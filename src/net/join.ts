import { readSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { systemCode } from '../base/errors.js';

type Callback = (error?: Error | null) => void;
type Connection = Duplex & { resetAndDestroy?(): unknown };

const NO_BYTES = Buffer.alloc(0);
/** How long bytes that were read before a reset get to go out ahead of it. */
const FLUSH_GRACE = 250;

/** Sockets whose peer has reset them, and which stay open until their last bytes are read. */
const failedToWrite = new WeakSet<Connection>();

/** Closes a connection so that its peer sees an error, where the kind of connection allows. */
export function abortConnection(connection: Connection): void {
  // Node cannot reset a socket in the middle of its shutdown, and would leak it.
  const { writableEnded, writableFinished, writableLength } = connection;
  const shuttingDown = writableEnded && !writableFinished && writableLength === 0;
  try {
    if (!connection.destroyed && !shuttingDown) connection.resetAndDestroy?.();
  } catch {
    // Unix and TLS sockets have no reset.
  }
  connection.destroy();
}

function abortAfterFlush(connection: Connection): void {
  if (!connection.writable || connection.writableLength === 0) {
    abortConnection(connection);
    return;
  }
  const timer = setTimeout(abortConnection, FLUSH_GRACE, connection).unref();
  connection.write(NO_BYTES, () => {
    clearTimeout(timer);
    abortConnection(connection);
  });
}

/**
 * A reset right behind data reaches Node as a clean end, since libuv skips the last read when the
 * peer has hung up. So that read is made here. It takes the socket's descriptor, which Node does
 * not publish, but the public way to ask is a write, and a half-closed socket takes none.
 */
function wasReset(ended: Connection): boolean {
  if (failedToWrite.has(ended)) return true;
  const descriptor = (ended as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  try {
    if (descriptor >= 0) readSync(descriptor, Buffer.alloc(1));
    return false;
  } catch (error) {
    return systemCode(error) === 'ECONNRESET';
  }
}

/**
 * Node destroys a socket when a write fails, and so drops the bytes that it has yet to read. But a
 * server that refuses an upload sends its answer and then resets. So a failed write is only noted,
 * and the reset is passed on when reading reaches the end.
 */
function readPastFailedWrites(socket: Socket): void {
  const noting = (done: Callback): Callback => {
    return (error) => {
      const reset = /^(EPIPE|ECONNRESET)$/.test(systemCode(error) ?? '') && !socket.readableEnded;
      if (reset) failedToWrite.add(socket);
      // The write stays pending, which stops the upload until the socket is destroyed.
      else done(error);
    };
  };
  const write = socket._write.bind(socket);
  const writeMany = socket._writev?.bind(socket);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, noting(done));
  socket._writev = writeMany && ((chunks, done) => writeMany(chunks, noting(done)));
}

function forward(from: Connection, to: Connection): void {
  const passEnd = (): void => {
    if (wasReset(from)) from.destroy();
    else to.end();
  };
  const passClose = (): void => {
    if (!to.writableEnded) {
      abortAfterFlush(to);
    } else if (!from.writableFinished) {
      // All that `from` sent is on its way, but it can take no more.
      if (to.writableFinished) to.destroy();
      else to.once('finish', () => to.destroy());
    }
  };
  if (from instanceof Socket) readPastFailedWrites(from);
  from.on('error', () => undefined).pipe(to, { end: false });
  if (from.readableEnded) passEnd();
  else from.once('end', passEnd);
  if (from.closed) passClose();
  else from.once('close', passClose);
}

/** Joins two connections, so that data, backpressure, half-close and resets all carry through. */
export function join(a: Connection, b: Connection): void {
  forward(a, b);
  forward(b, a);
}
