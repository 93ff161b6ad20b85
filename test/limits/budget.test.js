import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Sender } from 'ws';
import { PIECE_COST, UnfinishedMessage } from '../../dist/control/http/unfinished-message.js';
import { MessageReader } from '../../dist/link/websocket/message-reader.js';
import { Budget } from '../../dist/mux/budget.js';
import { MemoryReservation } from '../../dist/mux/memory-reservation.js';
import { MiB } from '../support/capped.js';
import { over } from '../support/refusal.js';

describe('a shared budget that is spent', () => {
  function hold(budget, ...sizes) {
    return sizes.map((size) => {
      const reservation = new MemoryReservation(budget);
      reservation.set(size * MiB);
      return reservation;
    });
  }
  const kept = (holdings) => holdings.map(({ failure }) => failure === undefined);

  it.each([
    ['takes from the largest', [3, 6, 2], [true, false, true]],
    ['refuses a newcomer that is the largest', [3, 3, 5], [true, true, false]],
    ['refuses a newcomer in a tie', [5, 5, 5], [true, true, false]],
    ['leaves everyone 1 MiB', [10, 1, 1], [true, true, true]],
  ])('%s', (_what, sizes, expected) => {
    expect(kept(hold(new Budget(10 * MiB), ...sizes))).toEqual(expected);
  });

  it('gets back all that was shed or ended, whatever is added afterwards', () => {
    const budget = new Budget(10 * MiB);
    const [ended, evict] = hold(budget, 4, 11);
    expect(evict.failure).toMatchObject(over('serverBufferBytes'));
    ended.end();
    for (const reservation of [ended, evict]) reservation.add(2 * MiB);
    expect(kept(hold(budget, 10))).toEqual([true]);
  });
});

it('an unfinished message counts at least its payload, and about twice that at most', () => {
  const lengths = fc.array(fc.constantFrom(0, 1, 125, 126, 65_535, 65_536, 300_000));
  const property = fc.property(lengths, fc.boolean(), fc.nat(20), (fragments, mask, cut) => {
    let [counted, payload, delivered] = [0, 0, undefined];
    const handler = {
      holding: (size) => (counted = size),
      message: ({ length }) => (delivered = length),
    };
    const reader = new MessageReader(handler, mask, 16 * MiB);
    for (const [i, length] of [...fragments, 1].entries()) {
      expect(counted).toBeGreaterThanOrEqual(payload);
      expect(counted).toBeLessThanOrEqual(2 * payload + 256 * i);
      const options = { opcode: i === 0 ? 2 : 0, fin: i === fragments.length, mask };
      const bytes = Buffer.concat(Sender.frame(Buffer.alloc(length), options));
      for (const read of [bytes.subarray(0, cut), bytes.subarray(cut)]) reader.push(read);
      payload += length;
    }
    expect([counted, delivered]).toEqual([0, payload]);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

it('an unfinished GraphQL message weighs its payload and its pieces, however it is framed and cut', () => {
  const anyFrame = fc.oneof(
    fc.record({ opcode: fc.constant(9), fin: fc.constant(true), length: fc.nat(125) }),
    fc.record({
      opcode: fc.constantFrom(0, 2),
      fin: fc.boolean(),
      length: fc.constantFrom(0, 1, 125, 126, 65_535, 65_536),
    }),
  );
  const property = fc.property(
    fc.array(anyFrame),
    fc.boolean(),
    fc.nat(20),
    (frames, mask, cut) => {
      const message = new UnfinishedMessage();
      let expected = 0;
      for (const { length, opcode, fin } of frames) {
        const bytes = Buffer.concat(Sender.frame(Buffer.alloc(length), { opcode, fin, mask }));
        for (const read of [bytes.subarray(0, cut), bytes.subarray(cut)]) {
          if (read.length > 0) expect(message.step(read, 0)).toBe(read.length);
        }
        if (opcode !== 9) expected = fin ? 0 : expected + length + PIECE_COST;
        expect(message.size).toBeGreaterThanOrEqual(expected);
        if (expected === 0) expect(message.size).toBe(0);
        else expect(message.size).toBeLessThanOrEqual(expected + 2 * frames.length * PIECE_COST);
      }
      message.step(Buffer.concat(Sender.frame(Buffer.alloc(1), { opcode: 0, fin: true, mask })), 0);
      expect(message.size).toBe(0);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
});
