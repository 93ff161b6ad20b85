// The dialling end of a resumable link on a bare socket. It sends only what a test tells it to.
import { request } from 'node:http';
import { onTestFinished } from 'vitest';
import { VERSION_HEADER, WIRE_VERSION } from '../../dist/protocol/handshake.js';
import { formatResume, parseResume } from '../../dist/protocol/resume-header.js';

/** Resolves with the `status`. After an upgrade, also with the `socket` and the answer's fields. */
export function dialBare(url, fields, extraHeaders = {}) {
  const headers = {
    Connection: 'Upgrade',
    Upgrade: 'websocket',
    'Sec-WebSocket-Version': '13',
    'Sec-WebSocket-Key': `${'A'.repeat(22)}==`,
    DeviceId: 'bare',
    [VERSION_HEADER]: WIRE_VERSION,
    ...formatResume(fields),
    ...extraHeaders,
  };
  return new Promise((resolve, reject) => {
    request(url.replace(/^ws/, 'http'), { headers, agent: false })
      .on('error', reject)
      .on('response', (response) => resolve({ status: response.resume().statusCode }))
      .on('upgrade', (response, socket, head) => {
        onTestFinished(() => void socket.destroy());
        socket.on('error', () => {}).unshift(head);
        resolve({ status: 101, socket, ...parseResume(response.headers) });
      })
      .end();
  });
}

/** A WebSocket message with one short yamux frame, after `before` bytes. It acknowledges nothing. */
export function message(frame, before) {
  const trailer = Buffer.alloc(8);
  trailer.writeInt32BE(~(before + frame.length), 4);
  return Buffer.concat([Buffer.of(0x82, 0x80 | (frame.length + 8), 0, 0, 0, 0), frame, trailer]);
}

/** A yamux ping. Its answer holds the same four characters. */
export function ping(text) {
  return Buffer.concat([Buffer.of(0, 2, 0, 1, 0, 0, 0, 0), Buffer.from(text)]);
}

/** Returns a function that gives all that the socket has received so far. */
export function listen(socket) {
  let heard = '';
  socket.on('data', (bytes) => (heard += bytes.toString('latin1')));
  return () => heard;
}
