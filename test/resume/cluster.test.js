import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from 'backdial';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { ADMIN, startCluster, startFullNode } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { freePort } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { failure, next, readAll, record } from '../support/link.js';
import { describeWith } from '../support/system.js';
import { MiB, comeBack, echo, relayTo, suspend } from './link.js';
import { echoesWhile } from './transfer.js';

/** Longer than any test, so that whatever ends a session here is not the grace. */
const resume = { grace: 250_000 };
const services = { echo: (stream) => stream.pipe(stream) };
const broke = async (stream) => (await failure(readAll(stream))).code;
const show = async (node) => (await node.api('GET', '/v1/agents/kiosk')).body;
const portOf = ({ url }) => Number(new URL(url).port);
const startNode = (redis, options) =>
  startFullNode(redis, { trustProxy: ['127.0.0.1'], ...options });

async function startNodeProcess(redis) {
  const args = ['--redis', redis.url, '--advertise', `ws://127.0.0.1:${await freePort()}`];
  return startCliServer(args, { env: { BACKDIAL_ADMIN_TOKEN: ADMIN } });
}

/**
 * Opens a stream from an operator on `home` to an agent. The link of one of them, `end`, is
 * resumable and begins at `owner`, through a relay that stands for a load balancer.
 */
async function startStream(whose, owner, home) {
  const relay = await relayTo(owner.url, { buffer: MiB });
  const headers = { 'X-Forwarded-For': '192.0.2.1' };
  const balanced = { url: relay.url, resume, headers: () => headers };
  const token = await home.createToken({ kind: 'agent', agent: 'kiosk' });
  const agentOptions = { token: token.token, services, ...(whose === 'agent' && balanced) };
  const agent = await home.addAgent('kiosk', agentOptions);
  const client = await (whose === 'agent'
    ? home.addClient()
    : connect(relay.url, { token: ADMIN, resume, headers: () => headers }));
  onTestFinished(() => client.destroy());
  const end = whose === 'agent' ? agent : client;
  const dial = () => client.dialer('kiosk').dial({ service: 'echo', wait: 20_000 });
  const stream = await dial();
  await echo(stream, 'first');
  const ended = record(end, 'disconnect');
  async function moveTo(node) {
    const resumed = next(end, 'resume');
    relay.set({ port: portOf(node) });
    relay.cut();
    await resumed;
  }
  return { relay, headers, token, agent, end, dial, stream, ended, moveTo };
}

describeWith(['redis-server'], 'a resumable link in a cluster', () => {
  it('shows an agent’s new address on every node', async () => {
    const [, a, b, c] = await startCluster(startNode, 3);
    const { headers, moveTo, stream, ended } = await startStream('agent', a, c);
    headers['X-Forwarded-For'] = '192.0.2.2';
    await moveTo(b);
    expect([await echo(stream, 'one'), ended]).toEqual(['one', []]);
    const moved = { online: true, remoteAddress: '192.0.2.2', node: a.node };
    for (const node of [a, b, c]) await expect.poll(() => show(node)).toMatchObject(moved);
  });

  it('audits an operator’s new address on the node that has its session', async () => {
    const data = tempFolder();
    const [redis, b] = await startCluster(startNode, 1);
    const a = await startNode(redis.url, { data });
    const { headers, moveTo, dial } = await startStream('operator', a, b);
    headers['X-Forwarded-For'] = '192.0.2.2';
    await moveTo(b);
    await dial();
    const addresses = () => {
      const lines = readFileSync(join(data, 'audit.log'), 'utf8').match(/.+/g) ?? [];
      const dials = lines.map((line) => JSON.parse(line)).filter(({ action }) => action === 'dial');
      return dials.map(({ actor }) => actor.address);
    };
    await expect.poll(addresses).toEqual(['192.0.2.1', '192.0.2.2']);
  });

  it('starts a new session when its own node stops answering', async () => {
    const [, a, b] = await startCluster(startNode, 2);
    const { relay, agent, moveTo, ended } = await startStream('agent', a, a);
    await moveTo(b);
    a.wire.blackhole({ all: true });
    relay.cut();
    await next(agent, 'connect');
    expect(ended[0].message).toContain('no longer has its session');
  });

  it('tells an agent through the node in between why its link has ended', async () => {
    const [, a, b] = await startCluster(startNode, 2);
    const { agent, token, moveTo, ended } = await startStream('agent', a, a);
    await moveTo(b);
    await b.addAgent('kiosk', { token: token.token });
    await expect.poll(() => ended[0]?.code).toBe('REPLACED');
    agent.destroy();
  });

  describe.each(['agent', 'operator'])('of an %s', (whose) => {
    it('carries a transfer while a balancer cuts it and alternates nodes', async () => {
      const [, ...nodes] = await startCluster(startNode, 3);
      const { relay, dial, moveTo, ended } = await startStream(whose, nodes[0], nodes[2]);
      let cutting = true;
      const streams = await Promise.all([dial(), dial(), dial()]);
      const results = streams.map((stream) => echoesWhile(stream, () => cutting));
      for (let cut = 1; cut <= 20; cut++) {
        const due = relay.counts.bytes + MiB;
        await expect.poll(() => relay.counts.bytes, { interval: 1 }).toBeGreaterThan(due);
        await moveTo(nodes[cut % 3]);
      }
      cutting = false;
      expect([await Promise.all(results), ended]).toEqual([[true, true, true], []]);
    });

    it('goes on when the node in between drains, and does not hold that node up', async () => {
      const [, a, b] = await startCluster(startNode, 2);
      const { relay, moveTo, stream, ended } = await startStream(whose, a, a);
      await moveTo(b);
      await echo(stream, 'one');
      relay.set({ port: portOf(a) });
      await b.control.close({ timeout: 250_000 });
      expect([await echo(stream, 'two'), ended]).toEqual(['two', []]);
    });

    it('goes on when the node in between is killed', async () => {
      const [redis, a] = await startCluster(startNode, 1);
      const b = await startNodeProcess(redis);
      const { relay, moveTo, stream, ended } = await startStream(whose, a, a);
      await moveTo(b);
      await echo(stream, 'one');
      relay.set({ port: portOf(a) });
      await b.stop('SIGKILL');
      expect([await echo(stream, 'two'), ended]).toEqual(['two', []]);
    });

    it('starts a new session when its own node is killed', async () => {
      const [redis, b] = await startCluster(startNode, 1);
      const a = await startNodeProcess(redis);
      const { relay, end, dial, stream, ended } = await startStream(whose, a, b);
      relay.set({ port: portOf(b) });
      const [back, code] = [next(end, 'connect'), broke(stream)];
      await a.stop('SIGKILL');
      await back;
      expect(await code).toBe('LINK_CLOSED');
      expect(ended[0].message).toContain('no longer has its session');
      await expect.poll(async () => echo(await dial(), 'one')).toBe('one');
    });

    it('finishes its work through another node while its own node drains', async () => {
      const [, a, b] = await startCluster(startNode, 2);
      const { moveTo, dial, stream } = await startStream(whose, a, b);
      await moveTo(b);
      const closed = a.control.close({ timeout: 250_000 });
      expect(String(await readAll(stream.end('last')))).toBe('last');
      await closed;
      expect(await echo(await dial(), 'one')).toBe('one');
    });
  });

  it('fails the old streams when a suspended agent restarts on another node', async () => {
    const [, a, b] = await startCluster(startNode, 2);
    const set = await startStream('agent', a, b);
    await suspend({ ...set, server: a.control.server });
    set.agent.destroy();
    const code = broke(set.stream);
    await b.addAgent('kiosk', { token: set.token.token, services });
    expect(await code).toBe('LINK_CLOSED');
    expect(await echo(await set.dial(), 'one')).toBe('one');
  });

  it('ends an operator’s suspended link when another node revokes its token', async () => {
    const [, a, b] = await startCluster(startNode, 2);
    const served = [];
    await b.addAgent('kiosk', { services: { echo: (stream) => served.push(stream.pipe(stream)) } });
    const { id, token } = await b.createToken({ kind: 'operator' });
    const relay = await relayTo(a.url);
    const client = await connect(relay.url, { token, resume });
    onTestFinished(() => client.destroy());
    await echo(await client.dialer('kiosk').dial({ service: 'echo' }), 'one');
    relay.cut();
    relay.blackhole({ all: true });
    await expect.poll(() => a.control.server.resumptions.suspended).toBe(1);
    await b.api('DELETE', `/v1/tokens/${id}`);
    await expect.poll(() => served[0].destroyed).toBe(true);
    const ended = next(client, 'disconnect');
    relay.set({ port: portOf(b) });
    comeBack({ relay });
    expect((await ended).code).toBe('UNAUTHORIZED');
  });
});

function endsASuspendedAgent(startNodes) {
  it.each([
    ['revoked', ({ id }) => ['DELETE', `/v1/tokens/${id}`]],
    ['kicked', () => ['POST', '/v1/agents/kiosk/kick']],
    ['forgotten', () => ['DELETE', '/v1/agents/kiosk']],
  ])('ends at once, and cannot resume, if it is %s', async (_what, requestFor) => {
    const [owner, other = owner] = await startNodes();
    const set = await startStream('agent', owner, other);
    const [resumed, code] = [record(set.agent, 'resume'), broke(set.stream)];
    await suspend({ ...set, server: owner.control.server });
    await expect.poll(() => show(other)).toMatchObject({ online: false });
    expect((await other.api(...requestFor(set.token))).status).toBeLessThan(300);
    expect(await code).toMatch(/^(LINK_CLOSED|UNAUTHORIZED)$/);
    expect(owner.control.server.resumptions.suspended).toBe(0);
    set.relay.set({ port: portOf(other) });
    comeBack(set);
    await expect.poll(() => set.ended.length).toBe(1);
    expect(resumed).toEqual([]);
  });
}

describe('a suspended agent on a single server', () => {
  endsASuspendedAgent(async () => [await startFleet()]);
});

describeWith(['redis-server'], 'a suspended agent on another node', () => {
  endsASuspendedAgent(async () => (await startCluster(startNode, 2)).slice(1));
});
