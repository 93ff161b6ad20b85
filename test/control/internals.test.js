import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocketServer } from 'ws';
import { responseToUpgrade, sendHeaders } from '../../dist/control/gateway/internals.js';
import { onDataAfterWs, onDataBeforeWs } from '../../dist/control/graphql/socket/internals.js';

const UPGRADE = [
  'GET / HTTP/1.1',
  'Host: localhost',
  'Connection: Upgrade',
  'Upgrade: websocket',
  'Sec-WebSocket-Version: 13',
  `Sec-WebSocket-Key: ${Buffer.alloc(16).toString('base64')}`,
  '\r\n',
].join('\r\n');

/** Sends an upgrade request to a new server, and returns both ends. */
async function upgrade() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const client = connect(server.address().port, '127.0.0.1').setEncoding('latin1');
  client.write(UPGRADE);
  const [request, socket, head] = await once(server, 'upgrade');
  onTestFinished(() => {
    client.destroy();
    socket.destroy();
    server.close();
  });
  return { client, request, socket, head };
}

describe('what the control plane assumes about ws and Node', () => {
  it('ws emits the messages of a chunk from within its own data listener', async () => {
    const { client, request, socket, head } = await upgrade();
    const order = [];
    new WebSocketServer({ noServer: true }).handleUpgrade(request, socket, head, (webSocket) => {
      onDataAfterWs(socket, () => order.push('after'));
      onDataBeforeWs(socket, () => order.push('before'));
      webSocket.on('message', (data) => order.push(String(data)));
    });
    const frame = (letter) => [0x81, 0x81, 0, 0, 0, 0, letter.charCodeAt(0)];
    client.write(Buffer.from([...frame('a'), ...frame('b')]));
    await once(socket, 'data');
    expect(order).toEqual(['before', 'a', 'b', 'after']);
  });

  it('a ServerResponse can answer an upgrade request, and then closes the socket', async () => {
    const { client, request } = await upgrade();
    responseToUpgrade(request).writeHead(403, { 'Content-Length': 2 }).end('no');
    const text = (await client.toArray()).join('');
    expect(text).toMatch(/^HTTP\/1.1 403 .*Connection: close\r\n\r\nno$/s);
  });

  it('an empty write sends the headers at once, as Latin-1', async () => {
    const { client, request } = await upgrade();
    sendHeaders(responseToUpgrade(request).setHeader('Name', 'caf\xe9'));
    const [text] = await once(client, 'data');
    expect(text).toContain('Name: caf\xe9\r\n');
  });
});
