import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { Socket, connect, createServer } from 'node:net';
import { Duplex, PassThrough } from 'node:stream';
import { TLSSocket } from 'node:tls';
import { expect, onTestFinished, test, vi } from 'vitest';
import { descriptorOf, interceptWrites, readInto } from '../../dist/net/internals.js';

const posixTest = test.skipIf(process.platform === 'win32');

async function socketPair() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const near = connect(server.address().port, '127.0.0.1');
  const [[far]] = await Promise.all([once(server, 'connection'), once(near, 'connect')]);
  server.close();
  onTestFinished(() => [near, far].forEach((socket) => socket.destroy()));
  return { near, far };
}

function watchWarnings() {
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => spy.mockRestore());
  return spy.mock.calls;
}

posixTest('an open socket has its descriptor in _handle.fd, with or without TLS', async () => {
  const { near } = await socketPair();
  const descriptor = descriptorOf(near);
  expect(fstatSync(descriptor).isSocket()).toBe(true);
  expect(descriptorOf(new TLSSocket(near))).toBe(descriptor);
});

test('there is no warning where no descriptor is expected', async () => {
  const warnings = watchWarnings();
  const { near } = await socketPair();
  const asOnWindows = Object.create(Socket.prototype, { _handle: { value: { fd: -1 } } });
  const overStream = new TLSSocket(new PassThrough());
  for (const each of [new PassThrough(), new Socket(), near.destroy(), overStream, asOnWindows]) {
    expect(descriptorOf(each)).toBeUndefined();
  }
  overStream.destroy();
  expect(warnings).toEqual([]);
});

posixTest('a socket without _handle.fd causes one warning', () => {
  const warnings = watchWarnings();
  const changed = Object.create(Socket.prototype, { _handle: { value: {} } });
  descriptorOf(changed);
  descriptorOf(changed);
  expect(warnings).toEqual([
    [expect.stringContaining('_handle.fd'), { code: 'BACKDIAL_CHANGED_INTERNALS' }],
  ]);
});

test.runIf(process.platform === 'linux').each([1, 2])(
  'a failed write of %i chunks goes only to its callback',
  async (chunks) => {
    const { near, far } = await socketPair();
    const failure = new Promise((resolve) => interceptWrites(near, () => resolve));
    // The reset is sent in this tick, so the write meets it before any read does.
    far.resetAndDestroy();
    near.cork();
    for (let i = 0; i < chunks; i++) near.write('x');
    near.uncork();
    expect((await failure).code).toMatch(/^(EPIPE|ECONNRESET)$/);
    expect(near.destroyed).toBe(false);
  },
);

test('a socket without a _write of its own causes a warning', () => {
  const warnings = watchWarnings();
  interceptWrites(new Duplex(), (done) => done);
  expect(warnings).toEqual([[expect.stringContaining('_write'), expect.anything()]]);
});

posixTest(
  'an accepted socket can be made to read into one buffer, and still pauses and ends',
  async () => {
    const warnings = watchWarnings();
    const { near, far } = await socketPair();
    const buffer = Buffer.allocUnsafeSlow(4);
    const reads = [];
    const take = (bytes) => {
      expect(bytes.buffer).toBe(buffer.buffer);
      reads.push(String(bytes));
      if (reads.length === 1) far.pause();
    };
    const switched = new Promise((resolve) =>
      far.on('data', () => resolve(readInto(far, buffer, take))),
    );
    near.write('first');
    expect(await switched).toBe(true);
    await once(near.end('0123456789'), 'finish');
    await vi.waitFor(() => expect(reads).toEqual(['0123']));
    await once(far.resume(), 'end');
    expect([reads, warnings]).toEqual([['0123', '4567', '89'], []]);
  },
);

test('a stream that is not a socket keeps its own buffers', () => {
  expect(readInto(new PassThrough(), Buffer.alloc(4), () => undefined)).toBe(false);
});
