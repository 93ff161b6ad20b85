import type { IncomingMessage } from 'node:http';
import { Server } from 'node:net';
import type { Duplex } from 'node:stream';
import { BackdialError } from '../base/errors.js';
import { invalidOption } from '../base/options.js';
import { quote } from '../base/text.js';
import { pathOf, refuseUpgrade } from '../protocol/http.js';
import { declineUpgrade, isWebSocket } from './decline-upgrade.js';

export interface UpgradeTaker {
  wants(request: IncomingMessage): boolean;
  handleUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
}

type Emit = (event: string, ...args: unknown[]) => boolean;

/** Our listeners on every server, so that two of them do not each leave a request to the other. */
const fallbacks = new WeakSet<object>();

export function noSuchPath(request: IncomingMessage): BackdialError {
  const path = quote(pathOf(request.url));
  return new BackdialError('NOT_FOUND', `no link can be made at ${path}; check the URL's path`);
}

/**
 * Takes a taker's own upgrades from a server, and leaves the rest alone. A plain listener would
 * not do: `ws` and Fastify's plugin answer every upgrade that they see, even one for another
 * path, so ours are taken before any listener runs. Returns the function that undoes it.
 */
export function attachTo(server: Server, taker: UpgradeTaker): () => void {
  if (!(server instanceof Server)) {
    const expected = "an http.Server: what Express's listen() returns, or Fastify's `server`";
    throw invalidOption('the argument of attach', expected, server);
  }
  let attached = true;
  const emit = server.emit.bind(server) as Emit;
  const intercept: Emit = (event, ...args) => {
    if (event !== 'upgrade' || !attached) return emit(event, ...args);
    const upgrade = args as [IncomingMessage, Duplex, Buffer];
    if (!taker.wants(upgrade[0])) return emit(event, ...args);
    taker.handleUpgrade(...upgrade);
    return true;
  };
  // Node emits upgrades only if someone listens, and leaves a socket open that nobody answers.
  const fallback = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    const listeners = server.listeners('upgrade');
    if (listeners[0] !== fallback || !listeners.every((other) => fallbacks.has(other))) return;
    if (isWebSocket(request)) refuseUpgrade(socket, noSuchPath(request));
    else declineUpgrade(server, { request, socket, head });
  };
  fallbacks.add(fallback);
  server.on('upgrade', fallback).emit = intercept;
  return () => {
    attached = false;
    server.off('upgrade', fallback);
    if (server.emit === intercept) server.emit = emit;
  };
}
