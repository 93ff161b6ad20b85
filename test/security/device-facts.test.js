import { describe, expect, it, vi } from 'vitest';
import { FileStore } from '../../dist/control/store/file-store.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';

/** The options of an agent that sends this JSON as its facts, without the agent's own checks. */
const sending = (json) => ({
  headers: { 'Backdial-Facts': Buffer.from(json).toString('base64url') },
});

describe('A compromised device', () => {
  it('can report false facts, which change no id, tag or right', async () => {
    const { addAgent, api, createToken } = await startFleet();
    const facts = { id: 'good', tags: 'lobby', hostname: 'good' };
    await addAgent('rogue', { facts });
    expect((await api('GET', '/v1/agents/rogue')).body).toMatchObject({
      id: 'rogue',
      tags: [],
      facts,
    });
    const { token } = await createToken({ kind: 'operator', tags: ['lobby'] });
    expect((await api('GET', '/v1/agents?search=lobby', { token })).body.agents).toEqual([]);
    expect((await api('GET', '/v1/agents?tag=lobby')).body.agents).toEqual([]);
  });

  it('cannot exceed the limits on facts, or put escape sequences in them', async () => {
    const { addAgent, api } = await startFleet();
    const many = (count) =>
      Object.fromEntries(Array.from({ length: count }, (_, n) => [`f${n}`, '']));
    const cases = [
      ['{"a":"\\u001b[2J\\n\\u202e"}', { a: '\\u001b[2J\\u000a\\u202e' }],
      ['{"__proto__":"x","\\n":"x","a":{"b":"c"},"ok":"1"}', { ok: '1' }],
      [JSON.stringify({ a: 'x'.repeat(2000) }), { a: 'x'.repeat(256) }],
      [JSON.stringify(many(100)), many(32)],
      [JSON.stringify(many(500)), undefined],
      ['["a"]', undefined],
      ['null', undefined],
      ['{', undefined],
    ];
    for (const [n, [json, kept]] of cases.entries()) {
      await addAgent(`rogue-${n}`, sending(json));
      expect((await api('GET', `/v1/agents/rogue-${n}`)).body.facts).toEqual(kept);
    }
  });

  it('cannot make the server store its facts more than once in 30 s', async () => {
    const data = tempFolder();
    const store = await FileStore.open(data);
    const { addAgent, api, createToken } = await startFleet({ data, store });
    const { token } = await createToken({ kind: 'agent', agent: 'rogue' });
    const swap = vi.spyOn(store, 'swap');
    const writes = (id) =>
      swap.mock.calls.filter((call) => call[1] === id && /facts/.test(call[3]));
    const start = performance.now();
    for (let round = 0; round < 2; round++) {
      for (let n = 0; n < 10; n++) {
        await (await addAgent('rogue', { token, facts: { n: `${round}.${n}` } })).close();
      }
      // Devices are written in order, so the rogue has had its turn once this one is stored.
      await addAgent(`good-${round}`, { facts: { site: 'lisbon' } });
      await expect.poll(() => writes(`good-${round}`), { timeout: 20_000 }).toHaveLength(1);
    }
    expect(writes('rogue').length).toBeLessThanOrEqual(1 + (performance.now() - start) / 30_000);
    expect((await api('GET', '/v1/agents/rogue')).body.facts).toEqual({ n: '1.9' });
  });
});
