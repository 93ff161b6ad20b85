import { expect, it } from 'vitest';
import { LinkClock } from '../../dist/mux/link-clock.js';

function startClock() {
  const pings = [];
  const clock = new LinkClock({ probe: (answered) => pings.push(answered) });
  const answer = async () => pings.shift()();
  return { clock, answer };
}

// The peer may have answered such a ping before it gave up, so that the reset follows the answer.
it('does not release a late command on the answer to an earlier ping', async () => {
  const { clock, answer } = startClock();
  const released = [];
  for (const name of ['a', 'b', 'c']) clock.afterRoundTrip(() => released.push(name));
  await answer();
  expect(released).toEqual(['a']);
  await answer();
  expect(released).toEqual(['a', 'b', 'c']);
});

it('does not take the answer to an earlier ping for the end of a replay', async () => {
  const { clock, answer } = startClock();
  clock.resumed();
  clock.resumed();
  await answer();
  expect(clock.isLate(undefined)).toBe(true);
  await answer();
  expect(clock.isLate(undefined)).toBe(false);
});
