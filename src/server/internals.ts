// What this folder assumes about Node's HTTP server, beyond what Node documents.
import type { Server } from 'node:net';
import type { Duplex } from 'node:stream';
import { Server as TlsServer } from 'node:tls';
import { warnOfChangedInternals } from '../base/changed-internals.js';
import { BackdialError } from '../base/errors.js';

/** Is shown an event before any listener. If it returns true, the listeners never see the event. */
export type Interceptor = (event: string, args: unknown[]) => boolean;

type Emit = (event: string, ...args: unknown[]) => boolean;

/**
 * Shows `take` each event of a server. It assumes that Node delivers every request and upgrade by
 * calling the server's `emit` property, which it replaces. Returns a function that undoes this.
 */
export function interceptEvents(server: Server, take: Interceptor): () => void {
  const original = Reflect.get(server, 'emit') as Emit;
  const wasInherited = !Object.hasOwn(server, 'emit');
  let active = true;
  const intercept: Emit = (event, ...args) =>
    (active && take(event, args)) || original.call(server, event, ...args);
  if (!Reflect.set(server, 'emit', intercept)) {
    throw new BackdialError('UNSUPPORTED', 'cannot attach to a server whose emit is read-only');
  }
  return () => {
    active = false;
    // If other code has wrapped `emit` since, our wrapper stays and passes everything on.
    if (server.emit !== intercept) return;
    if (wasInherited) Reflect.deleteProperty(server, 'emit');
    else server.emit = original;
  };
}

/** The event with which a server announces a connection that is ready for HTTP. */
export function connectionEvent(server: Server): 'connection' | 'secureConnection' {
  return server instanceof TlsServer ? 'secureConnection' : 'connection';
}

/**
 * Makes a server parse `bytes`, and then the rest of the socket, as a new connection. It assumes
 * that Node accepts a socket that it has already upgraded, and reads what was put back first.
 */
export function parseAgain(server: Server, socket: Duplex, bytes: Buffer): void {
  socket.unshift(bytes);
  if (server.emit(connectionEvent(server), socket)) return;
  socket.destroy();
  warnOfChangedInternals('the HTTP server did not take back a connection', 'it was closed');
}
