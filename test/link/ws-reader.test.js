import { once } from 'node:events';
import { Duplex } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Sender, WebSocketServer } from 'ws';
import { DEFAULT_LIMITS } from '../../dist/base/limits.js';
import { webSocketOptions } from '../../dist/link/websocket/options.js';
import { WebSocketTransport } from '../../dist/link/websocket/ws-transport.js';

const [CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG] = [0, 1, 2, 8, 9, 10];
const REQUEST = {
  method: 'GET',
  headers: {
    upgrade: 'websocket',
    'sec-websocket-key': Buffer.alloc(16).toString('base64'),
    'sec-websocket-version': '13',
  },
};

const encode = (opcode, payload, options) =>
  Buffer.concat(Sender.frame(Buffer.from(payload), { opcode, fin: true, mask: true, ...options }));

/** A server's transport on a socket whose reads the test decides. */
function accept() {
  const socket = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });
  const server = new WebSocketServer({ ...webSocketOptions(DEFAULT_LIMITS, true), noServer: true });
  const pieces = [];
  const closed = new Promise((transportClosed) => {
    server.handleUpgrade(REQUEST, socket, Buffer.alloc(0), (webSocket) => {
      const transport = new WebSocketTransport(webSocket, socket, 'accepted');
      let open = true;
      transport.start({
        receive: (bytes) => open && pieces.push(bytes),
        close(reason) {
          open = false;
          transport.close(reason);
        },
        transportClosed,
      });
    });
  });
  return { socket, pieces, closed };
}

/** Resolves with all that the session was given, and the reason that the link ended. */
async function deliver(reads) {
  const { socket, pieces, closed } = accept();
  for (const read of reads) socket.push(read);
  socket.push(null);
  const reason = await closed;
  return { bytes: Buffer.concat(pieces), reason };
}

describe('the bytes of a link', () => {
  it('are the payloads in order, however they are framed and the reads are cut', async () => {
    const size = fc.constantFrom(0, 1, 3, 125, 126, 127, 65_535, 65_536, 131_072, 131_073);
    const message = fc.record({
      fragments: fc.oneof(fc.tuple(size), fc.array(size, { minLength: 1, maxLength: 3 })),
      control: fc.constantFrom(undefined, undefined, PING, PONG),
    });
    const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 15 }), fc.nat(70_000)), {
      size: 'large',
    });
    const pattern = Buffer.from(Array.from({ length: 140_000 }, (_, i) => i % 251));
    const property = fc.asyncProperty(fc.array(message), cuts, async (messages, sizes) => {
      const payloads = [];
      const frames = messages.flatMap(({ fragments, control }) =>
        fragments.flatMap((length, i) => {
          const payload = pattern.subarray(payloads.length, payloads.length + length);
          payloads.push(payload);
          const fin = i === fragments.length - 1;
          const frame = encode(i === 0 ? BINARY : CONTINUATION, payload, { fin });
          return control ? [frame, encode(control, 'hola')] : [frame];
        }),
      );
      const wire = Buffer.concat(frames);
      let at = 0;
      const reads = [...sizes, wire.length].map((length) => wire.subarray(at, (at += length)));
      const { bytes } = await deliver(reads);
      expect(bytes.equals(Buffer.concat(payloads))).toBe(true);
    });
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it('reach the session before their message is whole, and uncopied', async () => {
    const { socket, pieces, closed } = accept();
    const wire = encode(BINARY, Buffer.alloc(65_536, 7));
    socket.push(wire.subarray(0, -1));
    await turn();
    expect(pieces.map(({ length, buffer }) => [length, buffer === wire.buffer])).toEqual([
      [65_535, true],
    ]);
    socket.destroy();
    await closed;
  });

  it.each([
    ['a close frame', encode(CLOSE, []), 'LINK_CLOSED'],
    ['a frame with no mask', encode(BINARY, 'x', { mask: false }), 'PROTOCOL_ERROR'],
    ['a reserved bit', encode(BINARY, 'x', { rsv1: true }), 'PROTOCOL_ERROR'],
    ['a continuation of nothing', encode(CONTINUATION, 'x'), 'PROTOCOL_ERROR'],
    ['a message that never ends', encode(BINARY, 'x', { fin: false }), 'PROTOCOL_ERROR'],
    ['text that is not UTF-8', encode(TEXT, [0xff]), 'PROTOCOL_ERROR'],
    [
      'a length of 4 GiB and a byte',
      Buffer.from('82ff000000010000000100000000', 'hex'),
      'PROTOCOL_ERROR',
    ],
  ])('stop at %s', async (_what, frame, code) => {
    const wire = Buffer.concat([encode(BINARY, 'before'), frame, encode(BINARY, 'after')]);
    const { bytes, reason } = await deliver([wire]);
    expect([String(bytes), reason.code]).toEqual(['before', code]);
  });

  it('stay whole if the socket closes with the rest of a frame unread', async () => {
    const { socket, pieces, closed } = accept();
    const wire = encode(BINARY, 'hola, mundo');
    socket.push(wire.subarray(0, 10));
    await once(socket, 'data');
    socket.pause().push(wire.subarray(10));
    socket.destroy();
    expect((await closed).code).toBe('LINK_CLOSED');
    expect(String(Buffer.concat(pieces))).toBe('hola, mundo');
  });
});
