// The opening handshake of WebSocket (RFC 6455, section 4), at both ends.
import { createHash, randomBytes } from 'node:crypto';
import { type IncomingMessage, request as httpRequest } from 'node:http';
import type { Duplex } from 'node:stream';
import { BackdialError } from '../../base/errors.js';

/** A request to upgrade, as `node:http` hands it over. */
export interface Upgrade {
  request: IncomingMessage;
  socket: Duplex;
  head: Buffer;
}

function acceptValue(key: string): string {
  return createHash('sha1').update(`${key}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`).digest('base64');
}

/** Returns the key of a request. Throws if the request is not a WebSocket upgrade. */
export function keyOf({ method, headers }: IncomingMessage): string {
  const key = headers['sec-websocket-key'] ?? '';
  const valid =
    method === 'GET' &&
    headers.upgrade?.toLowerCase() === 'websocket' &&
    ['13', '8'].includes(headers['sec-websocket-version'] ?? '') &&
    /^[+/\dA-Za-z]{22}==$/.test(key);
  if (valid) return key;
  const needs = 'GET, Upgrade: websocket, Sec-WebSocket-Version: 13 and a Sec-WebSocket-Key';
  throw new BackdialError('INVALID_INPUT', `a WebSocket upgrade needs ${needs}`);
}

/** Answers an upgrade request with 101 and these further headers. */
export function switchProtocols(
  socket: Duplex,
  key: string,
  headers: Record<string, string>,
): void {
  const own = {
    Upgrade: 'websocket',
    Connection: 'Upgrade',
    'Sec-WebSocket-Accept': acceptValue(key),
  };
  const lines = Object.entries({ ...own, ...headers }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  socket.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`);
}

/** What is wrong with an answer of 101, if anything. */
function faultOf({ headers }: IncomingMessage, key: string): string | undefined {
  if (headers.upgrade?.toLowerCase() !== 'websocket') return 'it switched to another protocol';
  if (headers['sec-websocket-accept'] !== acceptValue(key)) return 'Sec-WebSocket-Accept is wrong';
  if (headers['sec-websocket-extensions'] ?? headers['sec-websocket-protocol']) {
    return 'it chose an extension or a subprotocol that was not offered';
  }
  return undefined;
}

export interface UpgradeAnswer {
  response: IncomingMessage;
  /** What was read beyond the answer. It is absent if the server refused to upgrade. */
  head?: Buffer;
  /** Why an answer of 101 cannot be used. */
  fault?: string;
}

/** Asks for an upgrade on a socket that is connected to the URL's host. */
export function requestUpgrade(
  socket: Duplex,
  url: URL,
  headers: Record<string, string>,
): Promise<UpgradeAnswer> {
  const key = randomBytes(16).toString('base64');
  const login = url.username || url.password ? `${url.username}:${url.password}` : undefined;
  return new Promise((resolve, reject) => {
    httpRequest({
      path: url.pathname + url.search,
      auth: login && decodeURIComponent(login),
      headers: {
        Host: url.host,
        ...headers,
        'Sec-WebSocket-Version': '13',
        'Sec-WebSocket-Key': key,
        Connection: 'Upgrade',
        Upgrade: 'websocket',
      },
      createConnection: () => socket,
    })
      .on('error', reject)
      .on('response', (response) => resolve({ response: response.on('error', reject) }))
      .on('upgrade', (response, _socket, head) => {
        socket.on('error', reject);
        resolve({ response, head, fault: faultOf(response, key) });
      })
      .end();
  });
}
