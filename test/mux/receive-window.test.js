import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Budget } from '../../dist/mux/budget.js';
import { ReceiveWindow } from '../../dist/mux/receive-window.js';

const KiB = 1024;
const MiB = 1024 * KiB;
const PIECE = 16 * KiB;

/**
 * Runs a download over a simulated link for some seconds, and gives the rate and the longest wait
 * in the link's queue, both over the last half. Rates are bytes a millisecond.
 */
function simulate({ rate, roundTrip, believed = roundTrip, shared, duration = 4000 }) {
  let now = 1;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  const link = {
    budget: new Budget(256 * MiB),
    maxWindow: 16 * MiB,
    lowestRoundTrip: believed,
    streamSwitches: 0,
    sampleRoundTrip() {},
  };
  const window = new ReceiveWindow(link);
  const pieces = [];
  let wireFreeAt = 0;
  const send = (credit, at) => {
    for (let left = credit; left > 0; left -= PIECE) {
      const size = Math.min(left, PIECE);
      wireFreeAt = Math.max(wireFreeAt, at) + size / rate;
      pieces.push({ size, arrives: wireFreeAt + roundTrip / 2, waited: wireFreeAt - at });
    }
  };
  send(256 * KiB, now);
  let [bytes, wait] = [0, 0];
  for (let i = 0; now < duration; i++) {
    const { size, arrives, waited } = pieces[i];
    now = arrives;
    if (shared) link.streamSwitches++;
    window.spend(size);
    send(window.consume(size), now + roundTrip / 2);
    if (now > duration / 2) [bytes, wait] = [bytes + size, Math.max(wait, waited)];
  }
  return { rate: bytes / (duration / 2), wait };
}

describe('a receive window, on a simulated link', () => {
  const SLOW = { rate: 2500, roundTrip: 20 };
  const LONG = { rate: 125_000, roundTrip: 50 };

  it.each([
    ['a slow link, alone', SLOW],
    ['a slow link, shared', { ...SLOW, shared: true }],
    ['a long link, alone', LONG],
    ['a long link, shared', { ...LONG, shared: true }],
  ])('fills %s', (_name, link) => {
    expect(simulate(link).rate).toBeGreaterThan(0.95 * link.rate);
  });

  it('fills a long link within eight round trips', () => {
    expect(simulate({ ...LONG, duration: 16 * 50 }).rate).toBeGreaterThan(0.95 * LONG.rate);
  });

  it('keeps the queue of a shared link near one round trip', () => {
    expect(simulate({ ...SLOW, shared: true }).wait).toBeLessThan(1.25 * SLOW.roundTrip);
  });

  it('shortens that queue even if the only ping took twice as long as it should', () => {
    const untuned = (256 * KiB) / SLOW.rate - SLOW.roundTrip;
    expect(simulate({ ...SLOW, shared: true, believed: 40 }).wait).toBeLessThan(0.75 * untuned);
  });
});
