// What operators see of suspended links: lists, events, the log, the metrics and the audit log.
import { expect, it, onTestFinished, vi } from 'vitest';
import { Table } from '../../dist/control/store/table.js';
import { runCli } from '../support/cli.js';
import { startCluster, startFullNode } from '../support/cluster.js';
import { linesOf, operate, startFleet } from '../support/control.js';
import { next } from '../support/link.js';
import { describeWith } from '../support/system.js';
import { comeBack, echo, relayTo, suspend } from './link.js';

async function addResumable(fleet) {
  const relay = await relayTo(fleet.url);
  const onStream = (stream) => stream.pipe(stream);
  const agent = await fleet.addAgent('till', { url: relay.url, resume: true, onStream });
  return { server: fleet.control.server, agent, relay };
}

const stateOn = (fleet) =>
  expect.poll(async () => {
    const { online, suspended } = (await fleet.api('GET', '/v1/agents')).body.agents[0];
    return [online, suspended];
  });

async function metricsOf(fleet) {
  const text = await (await fleet.request('GET', '/metrics')).text();
  const lines = [...text.matchAll(/^backdial_(\S+) (\S+)$/gm)];
  return Object.fromEntries(lines.map(([, name, value]) => [name, Number(value)]));
}

it('shows a link that is suspended, resumes, and ends while suspended', async () => {
  const fleet = await startFleet();
  const link = await addResumable(fleet);
  const stream = (await link.server.dialer('till').dial()).on('error', () => {});
  await echo(stream, 'one');
  await suspend(link);
  await stateOn(fleet).toEqual([false, true]);
  const env = { BACKDIAL_SERVER: fleet.url, BACKDIAL_TOKEN: fleet.admin };
  expect(await runCli(['agents'], { env })).toMatchObject({
    stderr: '',
    stdout: expect.stringMatching(/till\s+suspended/),
  });
  expect(await metricsOf(fleet)).toMatchObject({
    links_suspended: 1,
    agents_online: 0,
    streams_open: 1,
  });
  comeBack(link);
  await stateOn(fleet).toEqual([true, undefined]);
  await echo(stream, 'two');
  await suspend(link);
  await fleet.api('POST', '/v1/agents/till/kick');
  await stateOn(fleet).toEqual([false, undefined]);
  expect(await metricsOf(fleet)).toMatchObject({
    links_suspended: 0,
    streams_open: 0,
    'resumptions_total{outcome="resumed"}': 1,
    'resumptions_total{outcome="ended"}': 1,
  });
  expect(fleet.logged.filter(({ id }) => id === 'till').slice(-5)).toMatchObject([
    { message: 'agent connected' },
    { message: 'agent suspended' },
    { message: 'agent resumed', address: '127.0.0.1' },
    { message: 'agent suspended' },
    { message: 'agent disconnected', suspended: true },
  ]);
});

it('counts bytes across cuts, and does not write to the store for each cut', async () => {
  const fleet = await startFleet();
  const { server, agent, relay } = await addResumable(fleet);
  const stream = (await server.dialer('till').dial()).on('error', () => {});
  const update = vi.spyOn(Table.prototype, 'update');
  onTestFinished(() => update.mockRestore());
  const began = Date.now();
  for (let cut = 0; cut < 10; cut++) {
    await echo(stream, 'x'.repeat(10_000));
    const resumed = next(agent, 'resume');
    relay.cut();
    await resumed;
  }
  // Last-seen times are written at most once in two seconds.
  expect(update.mock.calls.length).toBeLessThanOrEqual(1 + (Date.now() - began) / 2000);
  const metrics = await metricsOf(fleet);
  expect(metrics).toMatchObject({ agents_online: 1, streams_open: 1 });
  for (const direction of ['sent', 'received']) {
    expect(metrics[`bytes_total{direction="${direction}"}`]).toBeGreaterThan(100_000);
    expect(metrics[`bytes_total{direction="${direction}"}`]).toBeLessThan(150_000);
  }
});

it("audits an operator's new address after a resumption", async () => {
  const fleet = await startFleet();
  await fleet.addAgent('till', { commands: { hello: () => 'hi' } });
  const relay = await relayTo(fleet.url);
  const client = await operate(relay.url, fleet.admin).addClient(fleet.admin, { resume: true });
  await client.dialer('till').call('hello');
  // Not every system has a second loopback address, so change what the server reads instead.
  vi.spyOn(fleet.control.server.admission.proxies, 'clientAddress').mockReturnValue('192.0.2.7');
  const resumed = next(client, 'resume');
  relay.cut();
  await resumed;
  await client.dialer('till').call('hello');
  const calls = () => fleet.audited().filter(({ action }) => action === 'call');
  await expect
    .poll(() => calls().map(({ actor }) => actor.address))
    .toEqual(['127.0.0.1', '192.0.2.7']);
  expect(fleet.logged.at(-1)).toMatchObject({ message: 'operator resumed', address: '192.0.2.7' });
  relay.cut();
  relay.blackhole({ all: true });
  await expect.poll(() => fleet.logged.at(-1).message).toBe('operator suspended');
  await fleet.control.close({ timeout: 0 });
  expect(fleet.logged).toContainEqual(
    expect.objectContaining({ message: 'operator disconnected', suspended: true }),
  );
});

describeWith(['redis-server'], 'a suspended link in a cluster', () => {
  it('is shown by every node, also by one that joins later', async () => {
    const [redis, a, b] = await startCluster(startFullNode, 2);
    const link = await addResumable(a);
    await stateOn(b).toEqual([true, undefined]);
    const events = linesOf(await b.request('GET', '/v1/events'));
    await suspend(link);
    const { value } = await events.next();
    expect(value).toMatchObject({ type: 'disconnect', agent: { online: false, suspended: true } });
    await events.return();
    const nodes = [a, b, await startFullNode(redis.url)];
    for (const node of nodes) await stateOn(node).toEqual([false, true]);
    comeBack(link);
    for (const node of nodes) await stateOn(node).toEqual([true, undefined]);
    await suspend(link);
    await stateOn(b).toEqual([false, true]);
    await b.api('POST', '/v1/agents/till/kick');
    for (const node of nodes) await stateOn(node).toEqual([false, undefined]);
    const reserved = a.control.server.directory.admit({ id: '\nsuspended:till', tags: [] });
    await expect(reserved).rejects.toMatchObject({ code: 'FORBIDDEN' });
  });
});
