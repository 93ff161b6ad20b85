// The ops of test/interop/go-peer, for any stack whose streams are Node streams.
import { once } from 'node:events';

export const BLOCK = Buffer.alloc(64 * 1024);
export const ECHO_SIZE = 64;
export const OP_SIZE = 5;

/** A letter and a count, with `room` zeros after them. */
export function encodeOp(letter, count, room = 0) {
  const op = Buffer.alloc(OP_SIZE + room, 0);
  op.write(letter);
  op.writeUInt32BE(count, 1);
  return op;
}

export const ECHO = encodeOp('E', ECHO_SIZE, ECHO_SIZE);

async function send(stream, count) {
  for (let left = count; left > 0; left -= BLOCK.length) {
    const block = left < BLOCK.length ? BLOCK.subarray(0, left) : BLOCK;
    if (!stream.write(block)) await once(stream, 'drain');
  }
}

/** Carries out the op that a stream opens with. Every peer here writes an op in one piece. */
export function answer(stream) {
  const close = () => stream.end();
  let letter;
  let left;
  stream.on('data', (chunk) => {
    let body = chunk;
    if (letter === undefined) {
      letter = String.fromCharCode(chunk[0]);
      left = chunk.readUInt32BE(1);
      body = chunk.subarray(OP_SIZE);
    }
    if (letter === 'D') {
      send(stream, left).then(close, () => stream.destroy());
      return;
    }
    if (letter === 'E') stream.write(body);
    left -= body.length;
    if (left > 0) return;
    if (letter === 'U') stream.write(BLOCK.subarray(0, 1));
    close();
  });
}

/**
 * The server's side of the ops. `finish(stream, count, progress)` reads that many bytes, and
 * closes the stream.
 */
export function opsOver(open, finish) {
  return {
    async download(size, progress) {
      const stream = await open();
      stream.write(encodeOp('D', size));
      await finish(stream, size, progress);
    },
    async upload(size) {
      const stream = await open();
      stream.write(encodeOp('U', size));
      await Promise.all([send(stream, size), finish(stream, 1)]);
    },
    async echo() {
      const stream = await open();
      stream.write(ECHO);
      await finish(stream, ECHO_SIZE);
    },
  };
}

/** As the Go peer does: reads to the end, checks the count, and closes. */
export function readToEnd(stream, count, progress) {
  return new Promise((resolve, reject) => {
    let received = 0;
    stream.on('error', reject);
    stream.on('data', (chunk) => {
      received += chunk.length;
      progress?.(chunk.length);
    });
    stream.on('end', () => {
      stream.end();
      if (received === count) resolve();
      else reject(new Error(`received ${received} bytes of ${count}`));
    });
  });
}
