// What this folder assumes about undocumented parts of Node. Each assumption has a test in
// test/net/internals.test.js.
import { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import { warnOfChangedInternals } from '../base/changed-internals.js';

export type WriteCallback = (error?: Error | null) => void;

/**
 * The file descriptor of a connection, if it has one. It assumes that an open socket has
 * `_handle.fd`. That is negative on Windows, and for TLS over a stream that is not a socket.
 */
export function descriptorOf(connection: Duplex): number | undefined {
  if (!(connection instanceof Socket) || connection.destroyed) return undefined;
  const handle = (connection as { _handle?: { fd?: unknown } | null })._handle;
  if (typeof handle?.fd === 'number') return handle.fd >= 0 ? handle.fd : undefined;
  // A null handle means that the socket is not connected. TLS has no `fd` without a socket below.
  if (handle !== null && !('encrypted' in connection) && process.platform !== 'win32') {
    warnOfChangedInternals('a socket has no _handle.fd', 'a reset may look like a clean end');
  }
  return undefined;
}

/**
 * Passes the callback of each write on a socket through `wrap`, which can hide an error from Node.
 * It assumes that a socket writes through `_write` and `_writev`, that they can be replaced on one
 * socket, and that they report a failure only to their callback.
 */
export function interceptWrites(
  socket: Socket,
  wrap: (done: WriteCallback) => WriteCallback,
): void {
  if (socket._write === Duplex.prototype._write) {
    warnOfChangedInternals('a socket has no _write', 'a reply just before a reset may be lost');
    return;
  }
  const write = socket._write.bind(socket);
  const writeMany = socket._writev?.bind(socket);
  socket._write = (chunk, encoding, done) => write(chunk, encoding, wrap(done));
  socket._writev = writeMany && ((chunks, done) => writeMany(chunks, wrap(done)));
}

interface ReadingSocket {
  _handle: { useUserBuffer?(buffer: Buffer): void };
  [field: symbol]: unknown;
}

let onreadFields: (symbol | undefined)[] | undefined;

/**
 * Makes a socket read into `buffer`, and give each read to `onRead` in place of a `data` event. The
 * bytes are valid only during that call. Call it from the socket's only `data` listener. It returns
 * false, and changes nothing, where that is not possible.
 *
 * This is Node's `onread` option, which a socket takes only when it is made, and so an accepted one
 * never. It assumes that the option works through `useUserBuffer` on the handle, and the fields
 * `kBuffer` and `kBufferCb`.
 */
export function readInto(socket: Duplex, buffer: Buffer, onRead: (bytes: Buffer) => void): boolean {
  // Only a socket of the system is sure never to read while another's bytes are still in `buffer`.
  if (descriptorOf(socket) === undefined) return false;
  if (socket.readableLength > 0 || socket.listenerCount('data') !== 1) return false;
  const [bufferField, callbackField] = (onreadFields ??= ['kBuffer', 'kBufferCb'].map((name) =>
    Object.getOwnPropertySymbols(socket).find(({ description }) => description === name),
  ));
  const reading = socket as unknown as ReadingSocket;
  if (!bufferField || !callbackField || !reading._handle.useUserBuffer) {
    warnOfChangedInternals(
      'a socket cannot be given a buffer to read into',
      'transfers are slower',
    );
    return false;
  }
  reading[bufferField] = buffer;
  reading[callbackField] = (count: number): void => onRead(buffer.subarray(0, count));
  reading._handle.useUserBuffer(buffer);
  return true;
}
