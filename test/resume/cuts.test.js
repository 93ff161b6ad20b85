import { connect, createServer } from 'node:net';
import { createPair } from 'backdial/testing';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { next, record, serve, startAgent, startServer } from '../support/link.js';
import { MiB, echo, echoesIntact, startResumable } from './link.js';

/**
 * A relay whose connections are each cut after a given number of bytes in one direction. `plan`
 * gives `{ toServer, after, then }` for the next one, where `then` is written before the cut.
 */
async function startCutter(port) {
  const cutter = { plan: [], cuts: 0 };
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => {});
    let cut = cutter.plan.shift();
    cutter.arm = (planned) => (cut = planned);
    const carry = (from, to, toServer) =>
      from
        .on('close', () => to.end())
        .on('data', (bytes) => {
          if (!to.writable) return;
          if (cut?.toServer !== toServer || (cut.after -= bytes.length) >= 0)
            return void to.write(bytes);
          cutter.cuts++;
          to.end(
            Buffer.concat([
              bytes.subarray(0, cut.after),
              cut.then?.(bytes.subarray(cut.after)) ?? Buffer.alloc(0),
            ]),
          );
          from.destroy();
        });
    carry(near, far, true);
    carry(far, near, false);
  });
  cutter.url = `ws://127.0.0.1:${await serve(server)}`;
  return cutter;
}

async function startBehindCutter() {
  const { server, port } = await startServer();
  const cutter = await startCutter(port);
  const runs = [];
  const agent = await startAgent(cutter.url, {
    resume: true,
    commands: { note: (input) => (runs.push(input), input) },
    onStream: (stream) => stream.pipe(stream),
  });
  const ready = async () => {
    await expect.poll(() => agent.connected, { interval: 1 }).toBe(true);
    await server.dialer('device').ping({ wait: 20_000 });
  };
  return {
    cutter,
    runs,
    ready,
    ended: record(agent, 'disconnect'),
    dialer: server.dialer('device'),
  };
}

describe('a resumable link', () => {
  it(
    'echoes 1 GiB on 32 streams while it is reset every 200 ms',
    { timeout: 240_000 },
    async () => {
      const { dialer, relay, resumed, links } = await startResumable();
      const streams = await Promise.all(Array.from({ length: 32 }, () => dialer.dial()));
      const cutting = setInterval(relay.cut, 200);
      onTestFinished(() => clearInterval(cutting));
      const intact = await Promise.all(streams.map((each, i) => echoesIntact(each, 32 * MiB, i)));
      expect(intact).toEqual(streams.map(() => true));
      expect([resumed.length > 1, links.length]).toEqual([true, 1]);
    },
  );

  it.each([true, false])(
    'runs a call once, cut at any byte (toward the server: %s)',
    async (toServer) => {
      const { cutter, runs, ready, ended, dialer } = await startBehindCutter();
      let after = 0;
      for (let cuts = -1; cutter.cuts > cuts; after++) {
        await ready();
        cuts = cutter.cuts;
        cutter.arm({ toServer, after });
        expect(await dialer.call('note', after)).toBe(after);
        cutter.arm(undefined);
      }
      expect(after).toBeGreaterThan(50);
      expect([runs, ended]).toEqual([Array.from({ length: after }, (_, i) => i), []]);
    },
  );

  it.each([true, false])(
    'and at any byte of the resumption (toward the server: %s)',
    { timeout: 240_000 },
    async (toServer) => {
      // Several links share the offsets, since each failed attempt is followed by a short wait.
      const LINKS = 8;
      const tryOffsets = async (_, first) => {
        const { cutter, runs, ready, ended, dialer } = await startBehindCutter();
        const offsets = [];
        for (let after = first; after < (toServer ? 400 : 330); after += LINKS) {
          await ready();
          cutter.plan = [{ toServer, after }];
          cutter.arm({ toServer: false, after: 0 });
          expect(await dialer.call('note', after)).toBe(after);
          cutter.arm(undefined);
          offsets.push(after);
        }
        expect([runs, ended]).toEqual([offsets, []]);
      };
      await Promise.all(Array.from({ length: LINKS }, tryOffsets));
    },
  );

  it('loses nothing to random cuts in both directions, in replays too', async () => {
    const { cutter, ready, ended, dialer } = await startBehindCutter();
    // A reloading proxy writes a close frame where it has got to, and may then pass on more.
    const goingAway = Buffer.from([0x88, 2, 3, 233]);
    const endings = [undefined, () => goingAway, (rest) => Buffer.concat([goingAway, rest])];
    const cut = fc.record({
      toServer: fc.boolean(),
      after: fc.oneof(fc.nat(600_000), fc.integer({ min: 65_500, max: 65_900 })),
      then: fc.constantFrom(...endings),
    });
    const property = fc.asyncProperty(
      fc.array(cut, { minLength: 1, maxLength: 4 }),
      async (cuts) => {
        await ready();
        const stream = await dialer.dial();
        cutter.plan = cuts.map((each) => ({ ...each, after: each.after + 400 }));
        cutter.arm(cutter.plan.shift());
        expect(await echoesIntact(stream, 2 * MiB)).toBe(true);
        cutter.plan = [];
        cutter.arm(undefined);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 40 });
    expect([cutter.cuts > 40, ended]).toEqual([true, []]);
  });

  it('can be cut in a pair of backdial/testing', async () => {
    const pair = await createPair({ resume: true, onStream: (stream) => stream.pipe(stream) });
    onTestFinished(pair.close);
    const stream = await pair.dialer.dial();
    const resumed = next(pair.agent, 'resume');
    pair.cut();
    expect(await echo(stream, 'hola')).toBe('hola');
    await resumed;
  });
});
