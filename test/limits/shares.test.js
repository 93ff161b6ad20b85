// Who pays when memory or a device is full, and what is written about it.
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { createLog } from '../../dist/cli/terminal/log.js';
import { Budget } from '../../dist/mux/budget.js';
import { MemoryReservation } from '../../dist/mux/memory-reservation.js';
import { jsonSize } from '../../dist/protocol/weight.js';
import { KiB, MiB, times } from '../support/capped.js';
import { FIN, WINDOW, dataFrame, frame } from '../support/frames.js';
import { heldCommand, startGraphql } from '../support/graphql.js';
import { failure } from '../support/link.js';
import { over } from '../support/refusal.js';
import { EXTENDED, record, scriptedClient } from '../support/scripted-link.js';

const SMALL = { limits: { serverBufferBytes: 16 * MiB } };
const aliases = (count, field) => times(count, (i) => `a${i}:${field}`).join(' ');
const evict = (holdings) => holdings.filter(({ failure }) => failure).length;

describe('a budget that is divided by token', () => {
  it('takes from the token with the most, however small its pieces are', () => {
    const root = new Budget(10 * MiB);
    const [greedy, modest] = times(2, () => new Budget(Infinity, root));
    const pieces = times(160, () => new MemoryReservation(greedy, 64 * KiB));
    expect(evict([new MemoryReservation(modest, 4 * MiB)])).toBe(0);
    expect(evict(pieces)).toBe(64);
    expect(evict([new MemoryReservation(greedy, 64 * KiB)])).toBe(1);
  });

  it('has a total for what each may hold beyond it', () => {
    const root = new Budget(32 * MiB);
    const holdings = times(100, () => new MemoryReservation(new Budget(Infinity, root), MiB));
    expect(holdings.length - evict(holdings)).toBe(40);
  });

  it('takes from the oldest of those that have shown no token', () => {
    const strangers = new Budget(Infinity, new Budget(4 * MiB));
    strangers.evictsOldest = true;
    const holdings = times(5, () => new MemoryReservation(strangers, MiB));
    expect(holdings.map(({ failure }) => !failure)).toEqual([false, true, true, true, true]);
  });
});

it('the size of JSON is known without writing it', () => {
  const value = fc.oneof(fc.jsonValue({ stringUnit: 'binary' }), fc.constant('\ud800\n\0"'));
  const exact = (each) => void expect(jsonSize(each)).toBe(Buffer.byteLength(JSON.stringify(each)));
  fc.assert(fc.property(value, exact), { seed: 1, numRuns: 300 });
});

describe('a server with a small budget', () => {
  it.each([
    ['graphql-transport-ws', 'subscribe'],
    ['graphql-ws', 'start'],
  ])('closes a %s socket that asks and never reads', async (protocol, type) => {
    const server = await startGraphql({ limits: { serverBufferBytes: 64 * MiB } });
    const device = await server.createToken({ kind: 'agent', agent: 'kiosk' });
    const headers = { ...EXTENDED, DeviceId: 'kiosk', Authorization: `Bearer ${device.token}` };
    const { peer } = await scriptedClient(server.url, headers);
    const { token } = await server.createToken({ kind: 'operator', readOnly: true });
    const { webSocket, send, closed } = await server.loggedIn({ token, protocol });
    webSocket.pause();
    const query = `{agent(id:"kiosk"){commands{${aliases(40, 'description')}}}}`;
    times(250, (id) => send({ type, id: String(id), payload: { query } }));
    // The device answers only when every query has begun. Each answer then comes to 4 MB.
    await peer.first({ id: 499, flags: FIN });
    const commands = times(100, (i) => ({ name: `c${i}`, description: 'd'.repeat(1000) }));
    const description = record('J', { commands });
    times(250, (i) => peer.send(dataFrame(2 * i + 1, description), frame(WINDOW, FIN, 2 * i + 1)));
    // A socket that does not read learns of its end only by writing.
    await expect
      .poll(() => (webSocket.ping(), webSocket.readyState), { timeout: 30_000 })
      .not.toBe(webSocket.OPEN);
    webSocket.resume();
    await closed;
    expect((await server.ask('{agent(id:"kiosk"){id}}')).data.agent.id).toBe('kiosk');
  });

  it('counts bytes as GraphQL text at their escaped size', async () => {
    const server = await startGraphql(SMALL);
    await server.addAgent('kiosk', { commands: { fill: (byte) => Buffer.alloc(2 * MiB, byte) } });
    const query = 'mutation($byte:JSON){call(agent:"kiosk" command:"fill" input:$byte){text}}';
    expect((await server.ask(query, { byte: 0x61 })).data.call.text).toHaveLength(2 * MiB);
    const [error] = (await server.ask(query, { byte: 0 })).errors;
    expect({ ...error, ...error.extensions }).toMatchObject(over('serverBufferBytes'));
  });

  it('counts inputs and results as what they take once parsed', async () => {
    const server = await startGraphql(SMALL);
    const swarm = Array(300_000).fill({});
    await server.addAgent('kiosk', { commands: { swarm: () => swarm, take: () => 'taken' } });
    const call = async (name, json) =>
      (await server.api('POST', `/v1/agents/kiosk/commands/${name}`, { json })).body;
    expect(await call('take', JSON.stringify(swarm))).toBe('taken');
    expect((await call('take', swarm)).error).toMatchObject(over('serverBufferBytes'));
    expect((await call('swarm')).error).toMatchObject(over('serverBufferBytes'));
  });

  it('counts calls that wait for a device', async () => {
    const server = await startGraphql({ limits: { serverBufferBytes: 2 * MiB } });
    const dialer = (await server.addClient()).dialer('away');
    const calls = times(300, () => failure(dialer.call('any', null, { wait: 600_000 })));
    expect((await Promise.race(calls)).code).toBe('LIMIT_EXCEEDED');
  });

  it('gets back all that finished work has held', async () => {
    const server = await startGraphql({ limits: { serverBufferBytes: 2 * MiB } });
    const echo = (input) => input;
    await server.addAgent('kiosk', { commands: { echo }, onStream: (stream) => stream.end('hi') });
    const client = await server.addClient();
    const { run } = server.client('graphql-ws');
    const query = 'mutation($v:JSON){call(agent:"kiosk" command:"echo" input:$v){text}}';
    const v = 'x'.repeat(20 * KiB);
    for (let i = 0; i < 200; i++) {
      expect(await client.dialer('kiosk').call('echo', v)).toBe(v);
      expect((await (await client.dialer('kiosk').dial()).end().toArray()).join()).toBe('hi');
      expect((await server.api('POST', '/v1/commands/echo', { json: v })).body.result).toBe(v);
      expect((await run(query, { v }).next()).value.data.call.text).toBe(v);
    }
  });
});

describe('a device that one token has filled', () => {
  it.each(['runningCommands', 'streams'])('has room for another token within %s', async (name) => {
    const limits = { [name]: 8 };
    const server = await startGraphql({ limits });
    const held = heldCommand();
    await server.addAgent('kiosk', {
      limits,
      commands: { held: held.run, echo: (input) => input },
    });
    const greedy = (await server.addClient()).dialer('kiosk');
    const calls = times(8, () => greedy.call('held').catch((error) => error.code));
    await expect.poll(() => held.runs).toBe(8);
    const { token } = await server.createToken({ kind: 'operator' });
    expect(await (await server.addClient(token)).dialer('kiosk').call('echo', 7)).toBe(7);
    held.release('done');
    expect(await Promise.all(calls)).toEqual(['LIMIT_EXCEEDED', ...Array(7).fill('done')]);
  });
});

describe('a log', () => {
  it('of refusals has bounded fields and a bounded rate, and counts the rest', async () => {
    const server = await startGraphql();
    const { token } = await server.createToken({ kind: 'operator', readOnly: true });
    const tags = `[${'$t '.repeat(20)}]`;
    const query = `mutation($t:String!){${aliases(24, `fanOut(command:$t tags:${tags}){total}`)}}`;
    for (let i = 0; i < 150; i++) await server.ask(query, { t: '\0'.repeat(16_000) }, token);
    await server.control.close({ timeout: 0 });
    const lines = server.audited().filter(({ outcome }) => outcome !== 'ok');
    expect(lines).toHaveLength(101);
    expect(lines[0].tags.at(-1)).toBe('... and 19 more');
    expect(Math.max(...lines.map((line) => JSON.stringify(line).length))).toBeLessThan(4 * KiB);
    expect(lines[100].action).toBe('refusals');
    expect(lines[100].unlogged).toBeGreaterThanOrEqual(50);
  });

  it('cuts a long message or field', () => {
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    createLog('info', 'json').warn('m'.repeat(MiB), { reason: 'r'.repeat(MiB) });
    const [[line]] = write.mock.calls;
    write.mockRestore();
    expect(JSON.parse(line)).toMatchObject({
      message: `${'m'.repeat(4096)}...`,
      reason: `${'r'.repeat(4096)}...`,
    });
  });
});
