// Each test states one assumption about Node that an internals.ts relies on.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { interceptBody, onTurn } from '../../dist/control/http/internals.js';
import { interceptEvents, parseAgain } from '../../dist/server/internals.js';
import { listen } from './hosts.js';

const get = (path, more = '') => `GET ${path} HTTP/1.1\r\nHost: a\r\n${more}\r\n`;
const CLOSE = 'Connection: close\r\n';
const UPGRADE = 'Connection: upgrade\r\nUpgrade: other\r\n';

async function talk(server, request) {
  const socket = connect((await listen(server)).port, '127.0.0.1');
  socket.write(request);
  return text(socket);
}

describe("Node's HTTP server", () => {
  it('delivers requests and upgrades through its emit property', async () => {
    const seen = [];
    const server = createServer(() => seen.push('a listener'));
    server.on('upgrade', () => seen.push('a listener'));
    interceptEvents(server, (event, [, responseOrSocket]) => {
      if (event !== 'request' && event !== 'upgrade') return false;
      seen.push(event);
      responseOrSocket.end();
      return true;
    });
    await talk(server, get('/') + get('/', UPGRADE));
    expect(seen).toEqual(['request', 'upgrade']);
  });

  it('parses an upgraded socket again when it is emitted as a connection', async () => {
    const server = createServer(({ url }, response) => response.end(url));
    server.on('upgrade', (_, socket) => parseAgain(server, socket, Buffer.from(get('/b', CLOSE))));
    expect(await talk(server, get('/a', UPGRADE))).toMatch(/200 OK.*\/b$/s);
  });

  it('gives a pipelined response no socket until its turn, and then emits socket', async () => {
    const server = createServer((_, response) => {
      if (response.socket) setImmediate(() => response.end('first'));
      else onTurn(response, () => process.nextTick(() => response.end('second')));
    });
    expect(await talk(server, get('/') + get('/', CLOSE))).toMatch(/first.*second$/s);
  });

  it("passes a body to the request's push property", async () => {
    const server = createServer((request, response) => {
      interceptBody(request, (push) => (chunk) => push(chunk && String(chunk).toUpperCase()));
      request.pipe(response);
    });
    expect(await talk(server, `${get('/', `${CLOSE}Content-Length: 4\r\n`)}hola`)).toContain(
      'HOLA',
    );
  });
});

describe('a server that breaks an assumption', () => {
  it('is refused if its emit cannot be replaced', () => {
    expect(() => interceptEvents(Object.freeze(createServer()), () => false)).toThrow('read-only');
  });

  it('causes a warning if it does not take a connection back', async () => {
    const server = createServer().on('upgrade', (_, socket, head) => {
      parseAgain(server.removeAllListeners('connection'), socket, head);
    });
    const warned = once(process, 'warning');
    expect(await talk(server, get('/', UPGRADE))).toBe('');
    expect((await warned)[0].code).toBe('BACKDIAL_CHANGED_INTERNALS');
  });
});
