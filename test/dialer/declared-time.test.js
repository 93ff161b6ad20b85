import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { startFleet } from '../support/control.js';
import { deferred, startAgent, startServer } from '../support/link.js';

const MINUTE = 60_000;
const keepAlive = { interval: 1e9, timeout: 1e9 };

describe('a call that allows the declared time', () => {
  it('lasts as long as each command declares, between the default and an hour', async () => {
    const { server, url } = await startServer({ keepAlive });
    const run = () => new Promise(() => undefined);
    const commands = {
      plain: run,
      long: { run, timeout: 10 * MINUTE },
      endless: { run, timeout: Infinity },
      async *stream() {
        yield await run();
      },
    };
    await startAgent(url, { id: 'd', commands, keepAlive });
    const device = server.dialer('d');
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const ended = {};
    for (const name of Object.keys(commands)) {
      device
        .invoke(name, undefined, { declaredTime: true })
        .then(({ items }) => items.next())
        .catch((error) => (ended[name] = error.message));
    }
    const pass = async (time) => {
      await device.describe();
      vi.advanceTimersByTime(time);
      await device.describe();
      await new Promise(setImmediate);
      return Object.keys(ended);
    };
    expect(await pass(3000)).toEqual([]);
    expect(await pass(28_000)).toEqual(['plain']);
    expect(await pass(9 * MINUTE)).toEqual(['plain']);
    expect(await pass(MINUTE)).toEqual(['plain', 'long']);
    expect(await pass(50 * MINUTE)).toEqual(['plain', 'long', 'endless']);
    expect(ended.endless).toBe('the command "endless" timed out after 3600000 ms');
  });

  it('is asked for with a header, in a call and in a fan-out of the HTTP API', async () => {
    const fleet = await startFleet({ keepAlive });
    const [allStarted, result] = [deferred(), deferred()];
    let runs = 0;
    const run = () => {
      if (++runs === 3) allStarted.resolve();
      return result.promise;
    };
    await fleet.addAgent('d', { keepAlive, commands: { slow: { run, timeout: 10 * MINUTE } } });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const headers = { 'backdial-timeout': 'declared' };
    const plain = fleet.api('POST', '/v1/agents/d/commands/slow');
    const one = fleet.api('POST', '/v1/agents/d/commands/slow', { headers });
    const many = fleet.api('POST', '/v1/commands/slow', { headers });
    await allStarted.promise;
    vi.advanceTimersByTime(3000);
    await fleet.api('GET', '/v1/agents/d');
    vi.advanceTimersByTime(30_000);
    vi.useRealTimers();
    expect((await plain).body.error.code).toBe('TIMEOUT');
    result.resolve('done');
    expect([(await one).body, (await many).body.result]).toEqual(['done', 'done']);
  });
});
