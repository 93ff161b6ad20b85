import { expect, it } from 'vitest';
import { runCli } from '../support/cli.js';
import { ADMIN, startCluster, startFullNode } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { gatedCommand, withJobs } from '../support/jobs.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';

async function startTwo() {
  const [redis, ...nodes] = await startCluster(startFullNode, 2);
  return [redis, ...nodes.map(withJobs)];
}

describeWith(['redis-server'], 'jobs in a cluster', () => {
  it('keep their concurrency over all nodes, and are cancelled from any', async () => {
    const [[, a, b], gate] = [await startTwo(), gatedCommand()];
    for (const [at, node] of [a, b, a, b].entries())
      await node.addAgent(`d${at}`, { commands: { work: gate.run } });
    const id = await a.queue({ command: 'work', concurrency: 3 });
    await expect.poll(() => gate.started.length).toBe(3);
    expect((await b.job(id)).counts).toMatchObject({ running: 3, queued: 1 });
    await b.api('POST', `/v1/jobs/${id}/cancel`);
    expect((await a.finished(id)).counts).toMatchObject({ failed: 3, cancelled: 1 });
    expect(gate.cancelled).toBe(3);
  });

  it('are written back if Redis loses them, and do not run again', async () => {
    const [redis, a, b] = await startTwo();
    const runs = [];
    const commandsOf = (id) => ({ work: () => runs.push(id) });
    await a.addAgent('on', { commands: commandsOf('on') });
    const token = await a.register('off');
    const id = await a.queue({ command: 'work' });
    await expect.poll(() => b.states(id)).toEqual({ off: 'queued', on: 'succeeded' });
    await redis.command('DEL', 'backdial:1:jobs');
    await b.addAgent('off', { token, commands: commandsOf('off') });
    expect((await a.finished(id)).state).toBe('succeeded');
    const late = withJobs(await startFullNode(redis.url));
    expect([await late.states(id), runs]).toEqual([
      { off: 'succeeded', on: 'succeeded' },
      ['on', 'off'],
    ]);
  });

  it('are moved into Redis and out again by backdial store', async () => {
    const [redis, single] = [await startRedis(), withJobs(await startFleet({ adminToken: ADMIN }))];
    const commands = { echo: (input) => input };
    await single.addAgent('first', { commands });
    const token = await single.register('second');
    const id = await single.queue({ command: 'echo', input: 'kept' });
    await expect.poll(() => single.states(id)).toMatchObject({ first: 'succeeded' });
    await single.control.close({ timeout: 0 });
    const move = async (way, data) =>
      expect((await runCli(['store', way, '--redis', redis.url, '--data', data])).code).toBe(0);
    await move('import', single.data);
    await move('import', single.data);
    const node = withJobs(await startFullNode(redis.url));
    await node.addAgent('second', { token, commands });
    await node.finished(id);
    await node.control.close({ timeout: 0 });
    const data = tempFolder();
    await move('export', data);
    const outcomes = await withJobs(await startFleet({ data })).outcomes(id);
    expect(outcomes.map(({ result }) => result)).toEqual(['kept', 'kept']);
  });
});
