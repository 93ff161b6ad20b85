import { connect } from 'backdial';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startFleet } from '../support/control.js';
import { failure, hangingCommand, next } from '../support/link.js';
import { comeBack, relayTo, startResumable, suspend } from './link.js';

function notes() {
  const runs = [];
  return { runs, commands: { note: (input) => void runs.push(input) } };
}

/** A slow line, on which a reset arrives in a later read than the command that it cancels. */
const SLOW = { rate: 5000 };
const turn = () => new Promise(setImmediate);

describe('a command whose caller has given up', () => {
  it.each([
    ['timed out', () => ({ timeout: 300 })],
    [
      'was cancelled, and had no deadline',
      () => ({ timeout: Infinity, signal: AbortSignal.timeout(300) }),
    ],
  ])('does not start after a replay, if it %s', async (_how, options) => {
    const { runs, commands } = notes();
    const set = await startResumable({ commands }, {}, SLOW);
    set.relay.blackhole();
    const stale = failure(set.dialer.call('note', 'stale', options()));
    const wanted = set.dialer.call('note', 'wanted');
    await turn();
    await suspend(set);
    await stale;
    comeBack(set);
    await wanted;
    expect(runs).toEqual(['wanted']);
  });

  it('is cancelled after a replay, if it had started', async () => {
    const hang = hangingCommand();
    const set = await startResumable({ commands: { hang } });
    const cancel = new AbortController();
    const call = failure(set.dialer.call('hang', null, { signal: cancel.signal }));
    await expect.poll(() => hang.signals.length).toBe(1);
    await suspend(set);
    cancel.abort();
    await call;
    comeBack(set);
    await expect.poll(() => hang.signals[0].reason?.code).toBe('ABORTED');
  });

  it('does not start after a stall, on a link that cannot resume', async () => {
    const { runs, commands } = notes();
    const { relay, dialer } = await startResumable({ commands, resume: false }, {}, SLOW);
    for (const round of [1, 2]) {
      // At this rate the command is whole before the first byte of its reset is let through.
      relay.set({ delay: 600 });
      expect((await failure(dialer.call('note', 'stale', { timeout: 300 }))).code).toBe('TIMEOUT');
      relay.set({ delay: 0 });
      await dialer.call('note', round);
    }
    expect(runs).toEqual([1, 2]);
  });

  it("is not passed on after the replay of an operator's link", async () => {
    const { runs, commands } = notes();
    const fleet = await startFleet();
    await fleet.addAgent('device', { commands });
    const relay = await relayTo(fleet.url, SLOW);
    const client = await connect(relay.url, { token: fleet.admin, resume: true });
    onTestFinished(() => client.destroy());
    const dialer = client.dialer('device');
    relay.blackhole();
    const stale = failure(dialer.call('note', 'stale', { timeout: 300 }));
    const wanted = dialer.call('note', 'wanted');
    await stale;
    relay.cut();
    await Promise.all([wanted, next(client, 'resume')]);
    expect(runs).toEqual(['wanted']);
  });

  it("is not passed on if only the rest of an operator's input was held up", async () => {
    const { runs, commands } = notes();
    const fleet = await startFleet();
    await fleet.addAgent('device', { commands });
    // The preface takes a tenth of a second, and the input much longer than the caller waits.
    const relay = await relayTo(fleet.url, { rate: 1500 });
    const client = await connect(relay.url, { token: fleet.admin });
    onTestFinished(() => client.destroy());
    const dialer = client.dialer('device');
    await dialer.ping();
    await failure(dialer.call('note', 'stale'.repeat(200), { timeout: 300 }));
    await dialer.call('note', 'wanted');
    expect(runs).toEqual(['wanted']);
  });
});
