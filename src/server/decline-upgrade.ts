import type { IncomingMessage } from 'node:http';
import type { Server } from 'node:net';
import { Server as TlsServer } from 'node:tls';
import type { Upgrade } from '../link/websocket/acceptor.js';

export function isWebSocket(request: IncomingMessage): boolean {
  return request.headers.upgrade?.toLowerCase() === 'websocket';
}

/**
 * Has a server answer an upgrade as the ordinary request that it also is. Java's client and
 * `curl --http2` offer h2c with every request, and once anyone listens for upgrades, Node hands
 * those over too. So the request is put back on its socket without the offer, to be read again.
 */
export function declineUpgrade(server: Server, { request, socket, head }: Upgrade): void {
  const { method = 'GET', url = '/', httpVersion, rawHeaders } = request;
  const headers = rawHeaders.flatMap((name, i) =>
    i % 2 === 1 || /^upgrade$/i.test(name) ? [] : `${name}: ${rawHeaders[i + 1] ?? ''}\r\n`,
  );
  const text = `${method} ${url} HTTP/${httpVersion}\r\n${headers.join('')}\r\n`;
  socket.unshift(Buffer.concat([Buffer.from(text, 'latin1'), head]));
  server.emit(server instanceof TlsServer ? 'secureConnection' : 'connection', socket);
}
