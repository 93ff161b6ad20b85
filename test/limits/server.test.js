// A server with little memory, under misbehaving agents and clients, with a good agent beside them.
import { request } from 'node:http';
import { connect } from 'node:net';
import { json } from 'node:stream/consumers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BUDGET, CAPPED, KiB, MiB, times, watchMemory } from '../support/capped.js';
import { askWithoutReading, claim, leaveUnfinished } from '../support/capped.js';
import { startCliServer } from '../support/cli.js';
import { operate } from '../support/control.js';
import { FIN, SYN, WINDOW, dataFrame, frame } from '../support/frames.js';
import { deferred, failure, next, readAll } from '../support/link.js';
import { over } from '../support/refusal.js';
import { EXTENDED, record, scriptedClient } from '../support/scripted-link.js';
import { upgrade } from '../support/upgrade.js';

const LARGE = Buffer.alloc(12 * MiB, 'x');
const AMPLE = Buffer.alloc(3 * MiB, 'y');
const BYTES = { 'content-type': 'application/octet-stream' };

async function startCapped(limits = {}) {
  const entries = Object.entries({ serverBufferBytes: BUDGET, ...limits });
  const flags = entries.flatMap((entry) => ['--limit', entry.join('=')]);
  const cli = await startCliServer(flags, { env: CAPPED });
  const fleet = operate(cli.url, cli.adminToken());
  const commands = { echo: (input) => input, large: () => LARGE };
  await fleet.addAgent('good', { commands });
  const expectBounded = await watchMemory(cli);
  const credentials = async (id) => {
    const { token } = await fleet.createToken({ kind: 'agent', agent: id });
    return { DeviceId: id, Authorization: `Bearer ${token}` };
  };
  return {
    ...fleet,
    cli,
    credentials,
    async callsEnded() {
      const metrics = await (await fleet.request('GET', '/metrics')).text();
      const counts = [...metrics.matchAll(/^backdial_calls_total\S* (\d+)/gm)];
      return counts.reduce((sum, [, count]) => sum + Number(count), 0);
    },
    script: async (id, headers) =>
      scriptedClient(cli.url, { ...(await credentials(id)), ...headers }),
    call: (id, name = 'any') => fleet.api('POST', `/v1/agents/${id}/commands/${name}`),
    /** A request that is left to the test to write, end and read. */
    begin(path, headers) {
      const all = { authorization: `Bearer ${fleet.admin}`, ...headers };
      const begun = request(fleet.http + path, { method: 'POST', headers: all, agent: false });
      onTestFinished(() => begun.destroy());
      return begun.on('error', () => {}).on('response', (answer) => answer.on('error', () => {}));
    },
    /** The good agent has kept its link, and still gets more than its guaranteed share. */
    async expectUnhurt() {
      await expectBounded();
      const init = { body: AMPLE, headers: BYTES };
      const answer = await fleet.request('POST', '/v1/agents/good/commands/echo', init);
      expect([answer.status, (await answer.arrayBuffer()).byteLength]).toEqual([200, AMPLE.length]);
      expect(cli.log.filter(({ id }) => id === 'good')).toHaveLength(1);
    },
  };
}

describe('a server with little memory is not hurt by', () => {
  it('handshakes that stall, large headers, ids and tags, or a link too many', async () => {
    const server = await startCapped({ handshakeTimeout: 3000, links: 2 });
    const { url } = server;
    await server.script('second');
    const stalled = times(300, () => {
      const socket = connect(new URL(url).port, '127.0.0.1');
      socket.write(`GET / HTTP/1.1\r\nHost: x\r\nPadding: ${'x'.repeat(15 * KiB)}`);
      return readAll(socket).then((answer) => String(answer).slice(9, 12));
    });
    expect((await upgrade(url, { Padding: 'x'.repeat(17 * KiB) })).status).toBe(431);
    const tagged = (tags) => server.api('PATCH', '/v1/agents/good', { json: { tags } });
    expect((await tagged(times(65, String))).body.error).toMatchObject(over('tags'));
    expect((await tagged(['x'.repeat(129)])).body.error).toMatchObject(over('tagLength'));
    expect((await failure(server.credentials('x'.repeat(257)))).message).toContain(
      'limits.idLength',
    );
    expect((await upgrade(url, await server.credentials('third'))).error).toMatchObject(
      over('links'),
    );
    await server.expectUnhurt();
    expect(new Set(await Promise.all(stalled))).toEqual(new Set(['408']));
  });

  it('failed logins, which neither fill the log nor keep out a device at the same address', async () => {
    const server = await startCapped({ failedLogins: 50 });
    const guess = (i) => upgrade(server.url, { Authorization: `Bearer guess-${i}` });
    const foreign = () => upgrade(server.url, { Origin: 'https://example.com' });
    const answers = await Promise.all([...times(300, guess), ...times(50, foreign)]);
    const count = (wanted) => answers.filter(({ status }) => status === wanted).length;
    expect([401, 429, 403].map(count)).toEqual([50, 250, 50]);
    await server.addAgent('neighbour');
    await server.expectUnhurt();
    expect(server.cli.log.filter(({ message }) => message === 'agent refused')).toHaveLength(10);
  });

  it.each([
    ['large', 8, [LARGE]],
    ['in tiny fragments', 10, Array(16_000).fill(Buffer.alloc(1))],
  ])('messages that are %s, and never finished', async (_how, links, fragments) => {
    const server = await startCapped();
    for (let i = 0; i < links; i++)
      await leaveUnfinished(await server.script(`bad-${i}`), fragments);
    const { reason } = await server.cli.logged('agent disconnected');
    expect(reason).toContain('limits.serverBufferBytes');
    await server.expectUnhurt();
  });

  it('an agent that asks and never reads', async () => {
    const server = await startCapped();
    await askWithoutReading(await server.script('bad', EXTENDED), 2);
    expect((await server.cli.logged('agent disconnected')).reason).toContain('limits.owedFrames');
    await server.expectUnhurt();
  });

  it('results that are too large, too deep or too many values, or come a byte a frame', async () => {
    const server = await startCapped();
    const { peer } = await server.script('bad', EXTENDED);
    const answer = async (id, ...frames) => {
      const called = server.call('bad');
      await peer.first({ id, flags: FIN });
      for (const bytes of frames) peer.send(bytes);
      return (await called).body;
    };
    const huge = dataFrame(1, claim('B', 2 ** 32 - 1));
    expect((await answer(1, huge)).error).toMatchObject(over('resultBytes'));
    const deep = dataFrame(3, record('J', '['.repeat(200 * KiB)));
    expect((await answer(3, deep)).error).toMatchObject(over('jsonDepth'));
    const text = 'x'.repeat(64 * KiB);
    const bytes = [...record('J', JSON.stringify(text))].map((byte) => dataFrame(5, [byte]));
    expect(await answer(5, Buffer.concat(bytes), frame(WINDOW, FIN, 5))).toBe(text);
    // 12 MB of text, which would take 250 MB once parsed.
    const swarm = () => Array(4_000_000).fill({});
    await server.addAgent('swarming', { commands: { swarm } });
    expect((await server.call('swarming', 'swarm')).body.error).toMatchObject(over('jsonValues'));
    await server.expectUnhurt();
  });

  it('results that are announced and never sent', async () => {
    const server = await startCapped();
    const { peer } = await server.script('bad', EXTENDED);
    const calls = times(30, () => server.call('bad').catch(() => {}));
    await peer.first({ id: 59, flags: SYN });
    peer.send(...times(30, (i) => dataFrame(2 * i + 1, claim('B', BUDGET / 2))));
    expect((await Promise.race(calls)).body.error).toMatchObject(over('serverBufferBytes'));
    await peer.settle();
    await server.expectUnhurt();
  });

  it('streams that an agent fills and an operator does not read', async () => {
    const server = await startCapped();
    await server.addAgent('bad', { onStream: (stream) => stream.write(LARGE) });
    const dialer = (await server.addClient()).dialer('bad');
    const streams = await Promise.all(times(300, () => dialer.dial().catch((error) => error)));
    const refusal = await Promise.race(streams.map((s) => (s.on ? next(s, 'error') : s)));
    expect(refusal.code).toBe('LIMIT_EXCEEDED');
    await dialer.ping();
    await server.expectUnhurt();
  });

  it('request bodies that are never finished', async () => {
    const server = await startCapped();
    const paths = ['/v1/agents/good/commands/echo', '/v1/commands/echo', '/graphql'];
    const answers = [];
    for (let i = 0; i < 30; i++) {
      const upload = server.begin(paths[i % 3], { ...BYTES, connection: 'keep-alive' });
      answers.push(next(upload, 'response'));
      const sent = new Promise((done) => upload.write(LARGE.subarray(0, 4 * MiB), done));
      await Promise.race([sent, answers[i]]);
    }
    const refusal = await Promise.race(answers);
    expect(refusal.statusCode).toBe(429);
    expect(JSON.stringify(await json(refusal))).toContain('limits.serverBufferBytes');
    await server.expectUnhurt();
  });

  it('results and items that are never read', async () => {
    const server = await startCapped();
    const items = function* () {
      for (;;) yield LARGE.subarray(0, 6 * MiB);
    };
    await server.addAgent('streaming', { commands: { items } });
    const ask = (path) => next(server.begin(`/v1/agents/${path}`).end(), 'response');
    const answers = [];
    for (let i = 0; i < 10; i++) answers.push(await ask('good/commands/large'));
    for (let i = 0; i < 10; i++) {
      const answer = await ask('streaming/commands/items');
      // The server may cut this one to free memory, even before its first item.
      await Promise.race([next(answer, 'readable'), next(answer, 'close')]);
    }
    await server.expectUnhurt();
    const whole = (answer) =>
      readAll(answer).then(
        ({ length }) => length === LARGE.length,
        () => false,
      );
    expect((await Promise.all(answers.map(whole))).filter(Boolean).length).toBeLessThanOrEqual(2);
  });

  it('a fan-out that is never read, which is cut and does not look whole', async () => {
    const server = await startCapped();
    const gates = times(12, deferred);
    for (const [i, gate] of gates.entries()) {
      await server.addAgent(`slow-${i}`, {
        tags: ['slow'],
        commands: { large: () => gate.promise },
      });
    }
    const answer = await next(server.begin('/v1/commands/large?tag=slow').end(), 'response');
    // One after another, so that each result fits until it has to wait for the client.
    for (const [i, gate] of gates.entries()) {
      gate.resolve(LARGE);
      await expect.poll(() => server.callsEnded()).toBeGreaterThan(i);
    }
    await server.expectUnhurt();
    expect((await failure(readAll(answer))).code).toBe('ECONNRESET');
  });
});
