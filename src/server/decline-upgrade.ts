import type { IncomingMessage } from 'node:http';
import type { Server } from 'node:net';
import type { Upgrade } from '../link/websocket/upgrade.js';
import { parseAgain } from './internals.js';

export function isWebSocket(request: IncomingMessage): boolean {
  return request.headers.upgrade?.toLowerCase() === 'websocket';
}

/**
 * Makes a server answer an upgrade request as an ordinary request. Java's client and `curl --http2`
 * offer h2c with every request, and Node treats those as upgrades once a server has an `upgrade`
 * listener. This puts the request back on its socket without the Upgrade header, to be parsed again.
 */
export function declineUpgrade(server: Server, { request, socket, head }: Upgrade): void {
  const { method = 'GET', url = '/', httpVersion, rawHeaders } = request;
  const headers = rawHeaders.flatMap((name, i) =>
    i % 2 === 1 || /^upgrade$/i.test(name) ? [] : `${name}: ${rawHeaders[i + 1] ?? ''}\r\n`,
  );
  const text = `${method} ${url} HTTP/${httpVersion}\r\n${headers.join('')}\r\n`;
  parseAgain(server, socket, Buffer.concat([Buffer.from(text, 'latin1'), head]));
}
