import type { IncomingMessage } from 'node:http';
import { Server } from 'node:net';
import type { Duplex } from 'node:stream';
import { BackdialError } from '../base/errors.js';
import { invalidOption } from '../base/options.js';
import { quote } from '../base/text.js';
import type { Upgrade } from '../link/websocket/upgrade.js';
import { pathOf, refuseUpgrade } from '../protocol/http.js';
import { declineUpgrade, isWebSocket } from './decline-upgrade.js';
import { interceptEvents } from './internals.js';

export interface UpgradeTaker {
  wants(request: IncomingMessage): boolean;
  handleUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void;
}

/** The listeners that `receiveUpgrades` has added, to tell them from an application's own. */
const fallbacks = new WeakSet<object>();

export function noSuchPath(request: IncomingMessage): BackdialError {
  const path = quote(pathOf(request.url));
  return new BackdialError('NOT_FOUND', `no link can be made at ${path}; check the URL's path`);
}

/**
 * Makes a server emit upgrades, which Node does only if it has an `upgrade` listener. If the
 * application has none of its own, `unclaimed` gets the upgrades that nobody took, because Node
 * would leave their sockets open. Returns a function that undoes this.
 */
export function receiveUpgrades(server: Server, unclaimed: (upgrade: Upgrade) => void): () => void {
  const fallback = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    const listeners = server.listeners('upgrade');
    if (listeners[0] !== fallback || !listeners.every((other) => fallbacks.has(other))) return;
    unclaimed({ request, socket, head });
  };
  fallbacks.add(fallback);
  server.on('upgrade', fallback);
  return () => server.off('upgrade', fallback);
}

/**
 * Passes the upgrades that `taker` wants to it, and leaves the others to the server's listeners.
 * They are taken before any listener runs, because `ws` and Fastify's plugin answer every upgrade
 * that they see, even one for another path. Returns a function that undoes this.
 */
export function attachTo(server: Server, taker: UpgradeTaker): () => void {
  if (!(server instanceof Server)) {
    const expected = "an http.Server: what Express's listen() returns, or Fastify's `server`";
    throw invalidOption('the argument of attach', expected, server);
  }
  const stopIntercepting = interceptEvents(server, (event, args) => {
    const upgrade = args as [IncomingMessage, Duplex, Buffer];
    if (event !== 'upgrade' || !taker.wants(upgrade[0])) return false;
    taker.handleUpgrade(...upgrade);
    return true;
  });
  const stopReceiving = receiveUpgrades(server, (upgrade) => {
    if (isWebSocket(upgrade.request)) refuseUpgrade(upgrade.socket, noSuchPath(upgrade.request));
    else declineUpgrade(server, upgrade);
  });
  return () => {
    stopIntercepting();
    stopReceiving();
  };
}
