// Changes to one device happen in one order: on files, across nodes, and across a crash.
import { describe, expect, it } from 'vitest';
import { FileStore } from '../../dist/control/store/file-store.js';
import { newToken } from '../../dist/protocol/token.js';
import { startCluster, startFullNode } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { describeWith } from '../support/system.js';
import { upgrade } from '../support/upgrade.js';

const SEED = Number(process.env.SEED ?? 1);

function randomFrom(seed) {
  let state = seed;
  return (below) => ((state = (Math.imul(state, 1664525) + 1013904223) >>> 0) >>> 16) % below;
}

const links = async (node, id, token, headers) =>
  (await upgrade(node.url, { DeviceId: id, Authorization: `Bearer ${token}`, ...headers }))
    .status === 101;

/** Each makes a change, and says whether it succeeded. `device.secrets` collects its tokens by name. */
const CHANGES = {
  async token(node, { id, secrets }, name) {
    const json = { kind: 'agent', agent: id, tags: [name] };
    const { status, body } = await node.api('POST', '/v1/tokens', { json });
    if (status === 201) secrets[name] = body.token;
    return status === 201;
  },
  async enrol(node, { id, secrets, ticket }, name) {
    secrets[name] = newToken('bd');
    await links(node, id, ticket, { 'Backdial-Credential': secrets[name] });
  },
  tag: async (node, { id }, name) =>
    (await node.api('PATCH', `/v1/agents/${id}`, { json: { addTags: [name] } })).status,
  revoke: async (node, { first }) => (await node.api('DELETE', `/v1/tokens/${first}`)).status,
  forget: async (node, { id }) => (await node.api('DELETE', `/v1/agents/${id}`)).status,
};

/** What each change makes of `{ tags, working }`, where no tags means no device. */
const MODEL = {
  token: ({ working }, name) => ({ tags: [name], working: [...working, name] }),
  enrol: (now, name) => (now.tags ? now : { tags: ['enrolled'], working: [name] }),
  tag: (now, name) => (now.tags ? { ...now, tags: [...now.tags, name] } : now),
  revoke: (now) => ({ ...now, working: now.working.filter((name) => name !== 'first') }),
  forget: () => ({ tags: undefined, working: [] }),
};

async function newDevice(node, id, ticket, known) {
  const device = { id, ticket, secrets: {}, first: '0'.repeat(16) };
  if (!known) return device;
  const made = await node.createToken({ kind: 'agent', agent: id, tags: ['first'] });
  return { ...device, first: made.id, secrets: { first: made.token } };
}

async function stateOf(node, { id, secrets }) {
  const working = [];
  for (const [name, secret] of Object.entries(secrets)) {
    if (await links(node, id, secret)) working.push(name);
  }
  const { tokens } = (await node.api('GET', '/v1/tokens')).body;
  const listed = tokens.filter(({ agent }) => agent === id).length;
  const { tags } = (await node.api('GET', `/v1/agents/${id}`)).body;
  return { tags, working: working.sort(), listed };
}

async function raceEveryPair(nodes) {
  const random = randomFrom(SEED);
  const { token: ticket } = await nodes[0].createToken({ kind: 'enroll', tags: ['enrolled'] });
  const kinds = Object.keys(CHANGES);
  const pairs = kinds.flatMap((a) => kinds.map((b) => [a, b]));
  for (const [round, known] of [true, false, true].entries()) {
    for (const [a, b] of pairs) {
      const device = await newDevice(nodes[0], `${a}-${b}-${round}`, ticket, known);
      const lag = random(5);
      await Promise.all([
        CHANGES[a](nodes[0], device, 'a'),
        new Promise((go) => (lag ? setTimeout(go, lag) : go())).then(() =>
          CHANGES[b](nodes.at(-1), device, 'b'),
        ),
      ]);
      const start = known ? { tags: ['first'], working: ['first'] } : MODEL.forget();
      const orders = [MODEL[b](MODEL[a](start, 'a'), 'b'), MODEL[a](MODEL[b](start, 'b'), 'a')];
      const allowed = orders.map(({ tags, working }) => ({
        tags,
        working: working.toSorted(),
        listed: working.length,
      }));
      const node = nodes[random(nodes.length)];
      const message = `${device.id}, with SEED=${SEED}`;
      await expect.poll(() => stateOf(node, device), { message }).toBeOneOf(allowed);
      await CHANGES.forget(nodes[random(nodes.length)], device);
      for (const secret of Object.values(device.secrets)) {
        expect(await links(node, device.id, secret), message).toBe(false);
      }
    }
  }
}

describe('changes to one device, on files', () => {
  it('end as in one order or the other, for every pair', async () => {
    await raceEveryPair([await startFleet()]);
  });

  it.each(['token', 'enrol', 'forget'].flatMap((kind) => [1, 2].map((writes) => [kind, writes])))(
    'leave no hidden token when a crash cuts %s short after %i writes',
    async (kind, writes) => {
      const data = tempFolder();
      const store = await FileStore.open(data);
      const before = await startFleet({ data, store });
      const { token: ticket } = await before.createToken({ kind: 'enroll' });
      const device = await newDevice(before, 'kiosk', ticket, kind === 'forget');
      if (kind === 'forget') await CHANGES.token(before, device, 'second');
      const swap = store.swap.bind(store);
      let left = writes;
      store.swap = (...args) => (left-- > 0 ? swap(...args) : Promise.reject(new Error('crash')));
      await CHANGES[kind](before, device, 'a');
      await before.control.close({ timeout: 0 });

      const after = await startFleet({ data });
      const { tags, working, listed } = await stateOf(after, device);
      expect(tags !== undefined || working.length === 0).toBe(true);
      expect(listed).toBe(working.length);
      expect(JSON.stringify(after.logged)).not.toContain('had a token and no record');
      expect(await CHANGES.forget(after, device)).toBe(tags ? 204 : 404);
      expect((await stateOf(after, device)).working).toEqual([]);
    },
  );
});

describeWith(['redis-server'], 'changes to one device, on two nodes', () => {
  it('end as in one order or the other, for every pair', async () => {
    const [, ...nodes] = await startCluster(startFullNode, 2);
    await raceEveryPair(nodes);
  });
});
