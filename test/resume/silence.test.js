import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { echo, echoesIntact, startResumable } from './link.js';

/** With these, only the resumable link's own watch can notice a dead connection. */
const keepAlive = { interval: 1e9, timeout: 1e9 };

describe('a connection that drops its packets in silence', () => {
  it('is replaced, though the agent has nothing to send', async () => {
    const { dialer, relay, ended } = await startResumable({ keepAlive }, { keepAlive });
    const stream = await dialer.dial();
    await echo(stream, 'one');
    relay.blackhole();
    expect(await echo(stream, 'two')).toBe('two');
    expect([relay.counts.accepted, ended]).toEqual([2, []]);
  });

  it('is given up at the keepalive timeout when it is idle, and the session goes on', async () => {
    const quick = { keepAlive: { interval: 100, timeout: 300 } };
    const { relay, resumed, ended, links, dialer } = await startResumable(quick, quick);
    relay.blackhole();
    await expect.poll(() => resumed.length).toBeGreaterThan(0);
    await dialer.ping({ wait: 10_000 });
    expect([links.length, ended]).toEqual([1, []]);
  });
});

describe('a connection that works', () => {
  it('is not replaced when it carries only 32 KB a second, with a full buffer', async () => {
    const { dialer, relay } = await startResumable({}, {}, { rate: 32_000 });
    expect(await echoesIntact(await dialer.dial(), 130_000)).toBe(true);
    expect(relay.counts.accepted).toBe(1);
  });

  it('is not probed while no stream has been used', async () => {
    const { relay, link } = await startResumable({ keepAlive }, { keepAlive });
    const { session } = link.link;
    await link.ping();
    const sent = session.sender.bytesSent;
    // Twice the quiet after which a link in use is probed, which the server would answer.
    await delay(2500);
    expect([session.sender.bytesSent - sent <= 12, relay.counts.accepted]).toEqual([true, 1]);
  });
});
