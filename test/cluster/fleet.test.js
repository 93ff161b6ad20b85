import { createServer } from 'node:http';
import { connect } from 'node:net';
import { createClient } from 'graphql-ws';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { newToken } from '../../dist/protocol/token.js';
import { ADMIN, startCluster, startFullNode, startWire } from '../support/cluster.js';
import { linesOf } from '../support/control.js';
import { collect, failure, next, readAll, record } from '../support/link.js';
import { describeWith } from '../support/system.js';
import { upgrade } from '../support/upgrade.js';

function offer(id) {
  const commands = {
    who: () => id,
    async *count() {
      yield* [1, 2];
    },
  };
  const web = createServer((request, response) => response.end(`${id} ${request.url}`));
  return { commands, services: { web, echo: (stream) => stream.pipe(stream) } };
}

const show = async (node, id) => (await node.api('GET', `/v1/agents/${id}`)).body;
const readiness = async (node) => (await node.api('GET', '/readyz')).status;
const statusFor = async (node, { token, agent }) =>
  (await upgrade(node.url, { DeviceId: agent, Authorization: `Bearer ${token}` })).status;

async function startWiredNode(redis) {
  const toRedis = await startWire(redis.port);
  return { ...(await startFullNode(`redis://127.0.0.1:${toRedis.port}`)), toRedis };
}

describeWith(['redis-server'], 'one fleet on several servers', () => {
  it('does every operation on every node for every agent', async () => {
    const [, ...nodes] = await startCluster(startFullNode, 3);
    const ids = ['a', 'b', 'c'];
    for (const [at, id] of ids.entries()) await nodes[at].addAgent(id, offer(id));
    for (const node of nodes) {
      const client = await node.addClient();
      for (const [at, id] of ids.entries()) {
        const dialer = client.dialer(id);
        expect(await dialer.call('who')).toBe(id);
        expect(await collect(dialer.subscribe('count'))).toEqual([1, 2]);
        expect(String(await readAll((await dialer.dial({ service: 'echo' })).end(id)))).toBe(id);
        expect((await node.api('POST', `/v1/agents/${id}/commands/who`)).body).toBe(id);
        const page = await node.request('GET', `/v1/agents/${id}/http/web/page`);
        expect(await page.text()).toBe(`${id} /page`);
        const query = `mutation { call(agent: "${id}", command: "who") { json } }`;
        const headers = { 'content-type': 'application/json' };
        const answer = await node.api('POST', '/graphql', { json: { query }, headers });
        expect(answer.body).toEqual({ data: { call: { json: id } } });
        expect(await show(node, id)).toMatchObject({
          online: true,
          node: nodes[at].node,
          roundTrip: expect.any(Number),
          commands: [{ name: 'who' }, { name: 'count' }],
        });
      }
      expect((await client.agents()).map(({ id }) => id)).toEqual(ids);
      const lines = await collect(linesOf(await node.request('POST', '/v1/commands/who')));
      expect(lines.map(({ result }) => result).sort()).toEqual(ids);
    }
  });

  it('carries a published port to an agent on another node', async () => {
    const [redis, far] = await startCluster(startFullNode, 1);
    const publish = [{ listen: { host: '127.0.0.1', port: 0 }, agent: 'kiosk', service: 'echo' }];
    const { control } = await startFullNode(redis.url, { publish });
    await far.addAgent('kiosk', offer('kiosk'));
    const socket = connect({ ...control.published[0].listen, allowHalfOpen: true });
    expect(String(await readAll(socket.end('hola')))).toBe('hola');
  });

  it('shows on one node the events of another, and kicks, tags and forgets there', async () => {
    const [, a, b] = await startCluster(startFullNode, 2);
    const events = linesOf(await a.request('GET', '/v1/events'));
    const nextEvent = async () => (await events.next()).value;
    const { token } = await b.createToken({ kind: 'agent', agent: 'kiosk' });
    expect(await nextEvent()).toMatchObject({ type: 'add' });
    const agent = await b.addAgent('kiosk', { token });
    expect(await nextEvent()).toMatchObject({ type: 'connect', agent: { node: b.node } });
    await a.api('PATCH', '/v1/agents/kiosk', { json: { tags: ['lobby'] } });
    expect(await nextEvent()).toMatchObject({ type: 'tags' });
    await expect.poll(() => show(b, 'kiosk')).toMatchObject({ tags: ['lobby'] });
    const back = next(agent, 'connect');
    expect((await a.api('POST', '/v1/agents/kiosk/kick')).body).toEqual({ kicked: true });
    expect(await nextEvent()).toMatchObject({ type: 'disconnect' });
    expect(await nextEvent()).toMatchObject({ type: 'connect' });
    await back;
    const ended = next(agent, 'disconnect');
    await a.api('DELETE', '/v1/agents/kiosk');
    expect((await ended).code).toBe('UNAUTHORIZED');
    await expect.poll(async () => (await b.api('GET', '/v1/agents')).body.agents).toEqual([]);
  });

  it('streams a GraphQL subscription from an agent on another node', async () => {
    const [, a, b] = await startCluster(startFullNode, 2);
    await b.addAgent('kiosk', offer('kiosk'));
    const connectionParams = { authorization: `Bearer ${ADMIN}` };
    const url = `${a.url}/graphql`;
    const client = createClient({ url, webSocketImpl: WebSocket, connectionParams });
    onTestFinished(() => client.dispose());
    const query = 'subscription { stream(agent: "kiosk", command: "count") { json } }';
    const results = await collect(client.iterate({ query }));
    expect(results.map(({ data }) => data.stream.json)).toEqual([1, 2]);
  });

  it('spends each use once, and gives an id once, when devices enrol on two nodes', async () => {
    const [, ...nodes] = await startCluster(startFullNode, 2);
    const race = async (uses, idOf) => {
      const ticket = await nodes[0].createToken({ kind: 'enroll', uses });
      const attempts = Array.from({ length: 12 }, (_, n) =>
        upgrade(nodes[n % 2].url, {
          DeviceId: idOf(n),
          Authorization: `Bearer ${ticket.token}`,
          'Backdial-Credential': newToken('bd'),
        }),
      );
      const admitted = (await Promise.all(attempts)).filter(({ status }) => status === 101);
      const tokens = async () => (await nodes[1].api('GET', '/v1/tokens')).body.tokens;
      const used = async () => (await tokens()).find(({ id }) => id === ticket.id).used;
      await expect.poll(used).toBe(admitted.length);
      return admitted.length;
    };
    expect(await race(5, (n) => `kiosk-${n}`)).toBe(5);
    expect(await race(20, () => 'same')).toBe(1);
  });

  it('ends a revoked link and its streams on another node', async () => {
    const [, a, b] = await startCluster(startFullNode, 2);
    const made = await a.createToken({ kind: 'agent', agent: 'kiosk' });
    const ended = next(await b.addAgent('kiosk', { token: made.token, ...offer() }), 'disconnect');
    const stream = await (await a.addClient()).dialer('kiosk').dial({ service: 'echo' });
    const broken = failure(readAll(stream));
    await a.api('DELETE', `/v1/tokens/${made.id}`);
    expect(await statusFor(b, made)).toBe(401);
    expect((await ended).code).toBe('UNAUTHORIZED');
    expect((await broken).code).toBe('LINK_CLOSED');
  });

  it.each(['was cut off', 'got no message'])(
    'ends a revoked link on a node that %s',
    async (how) => {
      const [redis, a] = await startCluster(startFullNode, 1);
      const b = await startWiredNode(redis);
      const made = await a.createToken({ kind: 'agent', agent: 'kiosk' });
      const ended = next(await b.addAgent('kiosk', { token: made.token }), 'disconnect');
      if (how === 'was cut off') {
        b.toRedis.set({ port: 1 });
        b.toRedis.cut();
        await a.api('DELETE', `/v1/tokens/${made.id}`);
        expect(await statusFor(b, made)).toBe(503);
        b.toRedis.set({ port: redis.port });
      } else {
        const [key, field] = ['backdial:1:tokens', JSON.stringify(made.id)];
        const value = await redis.command('HGET', key, field);
        const revoked = value.replace('{', `{"revokedAt":"${new Date().toISOString()}",`);
        await redis.command('HSET', key, field, revoked);
        await redis.command('HINCRBY', key, 'seq', 1);
      }
      expect((await ended).code).toBe('UNAUTHORIZED');
    },
  );

  it('writes back the tokens that Redis lost, loudly, and undoes no revocation', async () => {
    const [redis, a] = await startCluster(startFullNode, 1);
    const stale = await startWiredNode(redis);
    const make = (agent) => a.createToken({ kind: 'agent', agent, tags: ['lobby'] });
    const [kept, revoked] = [await make('kept'), await make('revoked'), await make('forgotten')];
    const ends = record(await a.addAgent('kept', { token: kept.token }), 'disconnect');
    const known = async (node) => (await node.api('GET', '/v1/agents')).body.agents;
    await expect.poll(() => known(stale)).toHaveLength(3);
    stale.toRedis.set({ port: 1 });
    stale.toRedis.cut();
    await a.api('DELETE', `/v1/tokens/${revoked.id}`);
    await a.api('DELETE', '/v1/agents/forgotten');
    await redis.command('FLUSHALL');
    stale.toRedis.set({ port: redis.port });
    expect(await statusFor(a, revoked)).toBe(503);
    const loud = { level: 'error', message: expect.stringContaining('Redis has lost tokens') };
    for (const node of [stale, a]) {
      await expect.poll(() => node.logged).toContainEqual(expect.objectContaining(loud));
      await expect.poll(() => readiness(node), { interval: 100 }).toBe(200);
    }
    for (const node of [stale, await startFullNode(redis.url)]) {
      await expect.poll(() => statusFor(node, revoked)).toBe(401);
      await expect
        .poll(() => known(node))
        .toMatchObject([{ id: 'kept', tags: ['lobby'], online: true }, { id: 'revoked' }]);
    }
    expect(ends).toEqual([]);
  });

  it('undoes no revocation when Redis comes back from an old snapshot', async () => {
    const [redis, a] = await startCluster(startFullNode, 1);
    const made = await a.createToken({ kind: 'agent', agent: 'kiosk' });
    await redis.command('SAVE');
    await a.api('DELETE', `/v1/tokens/${made.id}`);
    await redis.stop();
    await redis.start();
    const stored = () => redis.command('HGET', 'backdial:1:tokens', JSON.stringify(made.id));
    expect(await statusFor(a, made)).not.toBe(101);
    await expect.poll(stored).toContain('revokedAt');
  });
});
