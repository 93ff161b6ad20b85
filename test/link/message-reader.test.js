import { once } from 'node:events';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Sender } from 'ws';
import { Connection } from '../../dist/link/websocket/connection.js';
import { WebSocketTransport } from '../../dist/link/websocket/transport.js';

const [CONTINUATION, TEXT, BINARY, CLOSE, PING, PONG] = [0, 1, 2, 8, 9, 10];

const encode = (opcode, payload, options) =>
  Buffer.concat(Sender.frame(Buffer.from(payload), { opcode, fin: true, mask: true, ...options }));

/** A server's transport on a socket whose reads the test decides. */
function accept() {
  const socket = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });
  const settings = { dialled: false, maxMessage: 2 ** 20 };
  const transport = new WebSocketTransport(new Connection(socket, Buffer.alloc(0), settings));
  const pieces = [];
  const closed = new Promise((transportClosed) => {
    const receive = (bytes) => pieces.push(Buffer.from(bytes));
    transport.start({ receive, close: (reason) => transport.close(reason), transportClosed });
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

  it('do not reach the session before their message is whole', async () => {
    const cutShort = encode(BINARY, Buffer.alloc(65_536, 7)).subarray(0, 30_000);
    // A proxy that is reloading writes its own close frame wherever it has got to.
    const reads = [encode(BINARY, 'before'), cutShort, encode(CLOSE, [3, 233])];
    const { bytes, reason } = await deliver(reads);
    expect([String(bytes), reason.code]).toEqual(['before', 'LINK_CLOSED']);
  });

  it.each([
    ['a close frame', encode(CLOSE, []), 'LINK_CLOSED'],
    ['a frame with no mask', encode(BINARY, 'x', { mask: false }), 'PROTOCOL_ERROR'],
    ['a reserved bit', encode(BINARY, 'x', { rsv1: true }), 'PROTOCOL_ERROR'],
    ['a continuation of nothing', encode(CONTINUATION, 'x'), 'PROTOCOL_ERROR'],
    ['a message that never ends', encode(BINARY, 'x', { fin: false }), 'PROTOCOL_ERROR'],
    ['an unknown opcode', encode(3, 'x'), 'PROTOCOL_ERROR'],
    ['a ping in fragments', encode(PING, 'x', { fin: false }), 'PROTOCOL_ERROR'],
    ['a long ping', encode(PING, Buffer.alloc(126)), 'PROTOCOL_ERROR'],
    ['half a close code', encode(CLOSE, [3]), 'PROTOCOL_ERROR'],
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
