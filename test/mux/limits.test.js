import { describe, expect, it } from 'vitest';
import { Budget } from '../../dist/mux/budget.js';
import { ChannelTable } from '../../dist/mux/channel-table.js';
import { ReceiveBuffer } from '../../dist/mux/receive-buffer.js';
import { ReceiveWindow } from '../../dist/mux/receive-window.js';
import {
  FIN,
  INITIAL_WINDOW,
  PING,
  RST,
  SYN,
  WINDOW,
  dataFrame,
  frame,
} from '../support/frames.js';
import { TRANSPORTS, collector, memorySession, outcomeOf, readToEnd } from '../support/sessions.js';
import { scriptedSession, sessionPair } from '../support/sessions.js';

const KiB = 1024;
const MiB = 1024 * KiB;
const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const alive = (streams) => streams.filter((stream) => !stream.destroyed);

describe.each(TRANSPORTS)('limits over %s', (transport) => {
  it('refuses to open more than limits.streams, until one closes', async () => {
    const { near } = await sessionPair(transport, { ...collector(), limits: { streams: 2 } });
    const [first] = times(2, () => near.open());
    expect(() => near.open()).toThrow(/limits\.streams/);
    first.destroy();
    expect(near.open().id).toBe(5);
  });

  it("resets the peer's streams beyond limits.streams, and keeps the rest", async () => {
    const onStream = (stream) => stream.pipe(stream);
    const { near } = await sessionPair(transport, { onStream, farLimits: { streams: 2 } });
    const streams = times(3, () => near.open());
    const code = transport === 'a Duplex' ? 'STREAM_RESET' : 'LIMIT_EXCEEDED';
    expect(await outcomeOf(streams[2])).toBe(code);
    expect(String(await readToEnd(streams[1].end('hola')))).toBe('hola');
  });

  it.each([
    ['one frame each', (id) => [dataFrame(id, Buffer.alloc(200 * KiB), SYN)]],
    ['small frames', (id) => times(200, (i) => dataFrame(id, Buffer.alloc(KiB), i ? 0 : SYN))],
    [
      'a FIN and a reset',
      (id) => [dataFrame(id, Buffer.alloc(200 * KiB), SYN | FIN), frame(WINDOW, RST, id)],
    ],
  ])('holds unread streams within limits.linkBufferBytes, given %s', async (_how, framesFor) => {
    const { streams, onStream } = collector();
    const limits = { linkBufferBytes: MiB };
    const { peer } = await scriptedSession(transport, { onStream, limits });
    peer.send(dataFrame(2, 'small', SYN | FIN));
    for (let id = 4; id < 44; id += 2) peer.send(...framesFor(id));
    await peer.settle();
    expect(alive(streams)).toHaveLength(1 + 5);
    expect(streams.find((stream) => stream.destroyed).errored.code).toBe('LIMIT_EXCEEDED');
    expect(String(await readToEnd(streams[0]))).toBe('small');
  });

  it('counts a stream that was ended and reset until its data has been read', async () => {
    const { streams, onStream } = collector();
    const { session, peer } = await scriptedSession(transport, {
      onStream,
      limits: { streams: 3 },
    });
    for (let id = 2; id < 40; id += 2)
      peer.send(dataFrame(id, 'a', SYN | FIN), frame(WINDOW, RST, id));
    await peer.settle();
    expect(streams).toHaveLength(3);
    streams[0].destroy();
    await Promise.all(streams.slice(1).map(readToEnd));
    expect(session.streamCount).toBe(0);
  });

  it('gives back the budget of what was read, reset or closed', async () => {
    const endings = [(s) => s.resume().end(), (s) => s.once('readable', () => s.destroy())];
    const onStream = (stream) => endings[(stream.id >> 1) % 2](stream);
    const limits = { linkBufferBytes: 300 * KiB };
    const { near, far } = await sessionPair(transport, { onStream, limits });
    for (let i = 0; i < 20; i++) {
      const outcome = await outcomeOf(
        near
          .open()
          .resume()
          .end(Buffer.alloc(250 * KiB)),
      );
      expect(outcome).toBe(i % 2 ? 'STREAM_RESET' : undefined);
      await expect.poll(() => far.streamCount).toBe(0);
    }
  });

  it('packs a window of one-byte frames into few chunks', async () => {
    const { streams, onStream } = collector();
    const { peer } = await scriptedSession(transport, { onStream });
    const sixteenth = Buffer.concat(times(INITIAL_WINDOW / 16, (i) => dataFrame(2, [i % 256])));
    peer.send(frame(WINDOW, SYN, 2));
    for (let i = 0; i < 16; i++) peer.send(sixteenth);
    peer.send(frame(WINDOW, FIN, 2));
    await peer.settle();
    let chunks = 0;
    const heard = await readToEnd(streams[0].on('data', () => chunks++));
    expect(heard.equals(Buffer.from(times(INITIAL_WINDOW, (i) => i % 256)))).toBe(true);
    expect(chunks).toBeLessThan(40);
  });
});

describe('a peer that never reads', () => {
  it.each([
    ['pings', (i) => frame(PING, SYN, 0, i)],
    ['opens streams that are refused', (i) => frame(WINDOW, SYN, 2 + 2 * i)],
  ])('is cut off when it %s, with little held for it', async (_what, ask) => {
    const { session, peer, duplex, hold } = memorySession({ limits: { owedFrames: 100 } });
    hold();
    peer.send(Buffer.concat(times(100_000, ask)));
    expect(await session.closed).toMatchObject({
      code: 'LIMIT_EXCEEDED',
      message: expect.stringContaining('limits.owedFrames'),
    });
    expect(duplex.writableLength).toBeLessThan(600 * KiB);
  });
});

describe('the bytes that wait for a reader', () => {
  it('do not keep alive the large messages in which they came', () => {
    const inbox = new ReceiveBuffer();
    for (let i = 0; i < 100; i++) inbox.push(Buffer.alloc(MiB).subarray(0, i % 2 ? 1 : 5000));
    const { size } = inbox;
    const kept = new Set();
    for (let chunk; (chunk = inbox.shift());) kept.add(chunk.buffer);
    expect([...kept].reduce((sum, { byteLength }) => sum + byteLength, 0)).toBeLessThan(4 * size);
  });
});

describe('stream ids', () => {
  it.each([
    [0xffff_fffd, [0xffff_fffd, 0xffff_ffff, 1, 3]],
    [0xffff_fffc, [0xffff_fffc, 0xffff_fffe, 2, 4]],
  ])('start again when those from %i are used up', (first, ids) => {
    const table = new ChannelTable({ sender: { control() {} } }, first);
    expect(times(4, () => table.open().id)).toEqual(ids);
  });
});

describe('a receive window', () => {
  /** The size that it reaches under a reader that is far quicker than the round trip. */
  function grow(budget, maxWindow) {
    const window = new ReceiveWindow({
      budget,
      maxWindow,
      lowestRoundTrip: 1e9,
      streamSwitches: 0,
      sampleRoundTrip() {},
    });
    let credit = INITIAL_WINDOW;
    for (let i = 0; i < 20; i++) {
      window.spend(credit);
      credit = window.consume(credit);
    }
    return { window, credit };
  }

  it('grows to the limit for a stream, and no further', () => {
    expect(grow(new Budget(256 * MiB), 3 * MiB).credit).toBe(3 * MiB);
  });

  it.each([
    ['link', () => Array(8).fill(new Budget(8 * MiB))],
    ['server', (server = new Budget(8 * MiB)) => times(8, () => new Budget(256 * MiB, server))],
  ])("grows within half of the %s's budget, which it gives back", (_whose, makeBudgets) => {
    const budgets = makeBudgets();
    const grown = budgets.map((budget) => grow(budget, 16 * MiB));
    expect(grown.reduce((sum, { credit }) => sum + credit - INITIAL_WINDOW, 0)).toBe(4 * MiB);
    grown.forEach(({ window }) => window.release());
    expect(grow(budgets[7], 16 * MiB).credit).toBe(4 * MiB + INITIAL_WINDOW);
  });
});
