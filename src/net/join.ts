import { readSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { systemCode } from '../base/errors.js';
import { type WriteCallback, descriptorOf, interceptWrites } from './internals.js';
import { Pump } from './pump.js';

type Connection = Duplex & { resetAndDestroy?(): unknown };

const NO_BYTES = Buffer.alloc(0);
const ONE_BYTE = Buffer.alloc(1);
/** How long to wait for bytes that were read before a reset to be sent, before passing it on. */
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
 * Whether a connection that seems to have ended cleanly was in fact reset. Node reports a reset that
 * closely follows data as a clean end, because libuv skips the last read after a hang-up. So that
 * read is made here, on the descriptor. The only public way to find out is to write, and a
 * half-closed socket cannot be written to.
 */
function wasReset(ended: Connection): boolean {
  if (failedToWrite.has(ended)) return true;
  const descriptor = descriptorOf(ended);
  try {
    if (descriptor !== undefined) readSync(descriptor, ONE_BYTE);
    return false;
  } catch (error) {
    return systemCode(error) === 'ECONNRESET';
  }
}

/**
 * Keeps a socket readable after a write fails. Node would destroy it, and so drop its unread bytes.
 * But a server that refuses an upload sends its answer and then resets. So the failed write is only
 * recorded, and the reset is passed on when everything has been read.
 */
function readPastFailedWrites(socket: Socket): void {
  interceptWrites(socket, (done): WriteCallback => (error) => {
    const reset = /^(EPIPE|ECONNRESET)$/.test(systemCode(error) ?? '') && !socket.readableEnded;
    // After a reset the write stays pending, which stops the upload until the socket is destroyed.
    if (reset) failedToWrite.add(socket);
    else done(error);
  });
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
      // `from` has closed and can receive no more. Close `to` once it has sent the remaining data.
      if (to.writableFinished) to.destroy();
      else to.once('finish', () => to.destroy());
    }
  };
  if (from instanceof Socket) readPastFailedWrites(from);
  const pump = new Pump(
    from.on('error', () => undefined),
    to,
  );
  to.on('close', () => pump.stop());
  if (from.readableEnded) passEnd();
  else from.on('end', passEnd);
  if (from.closed) passClose();
  else from.on('close', passClose);
}

/** Joins two connections, so that data, backpressure, half-close and resets all carry through. */
export function join(a: Connection, b: Connection): void {
  forward(a, b);
  forward(b, a);
}
