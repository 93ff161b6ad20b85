import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CommandError } from 'backdial';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startFleet } from '../support/control.js';
import { gatedCommand, withJobs } from '../support/jobs.js';
import { describeWithRelease, importRelease } from '../support/release.js';

const start = async (options) => withJobs(await startFleet(options));
const echo = (input) => input;
const IDS = ['a', 'b', 'c', 'd', 'e'];

async function restart(fleet, options) {
  await fleet.control.close({ timeout: 0 });
  return start({ data: fleet.data, ...options });
}

describe('a job', () => {
  it('runs at once where it can, and elsewhere when the device returns, even after a restart', async () => {
    let fleet = await start();
    await fleet.addAgent('on', { tags: ['lobby'], commands: { echo } });
    await fleet.addAgent('other', { commands: { echo } });
    const token = await fleet.register('off', ['lobby']);
    const id = await fleet.queue({ command: 'echo', input: { n: 1 }, tags: ['lobby'] });
    await fleet.register('later', ['lobby']);
    await expect.poll(() => fleet.states(id)).toEqual({ off: 'queued', on: 'succeeded' });

    fleet = await restart(fleet);
    await fleet.addAgent('off', { token, commands: { echo } });
    expect(await fleet.finished(id)).toMatchObject({
      state: 'succeeded',
      counts: { succeeded: 2 },
    });
    const { body } = await fleet.api('GET', `/v1/jobs/${id}/outcomes?limit=1`);
    expect(body).toEqual({
      outcomes: [{ id: 'off', state: 'succeeded', result: { n: 1 } }],
      next: 'off',
    });
    expect(await (await fleet.request('GET', '/metrics')).text()).toContain(
      'job_runs_total{state="succeeded"} 1',
    );
    const lines = fleet.audited().filter(({ job, actor }) => (job ?? actor.job) === id);
    expect(lines.map(({ action, agent }) => [action, agent])).toEqual([
      ['job.create', undefined],
      ['call', 'on'],
      ['call', 'off'],
    ]);
  });

  it('waits its turn on a device, behind the jobs that were made before it', async () => {
    const [fleet, gate] = [await start(), gatedCommand()];
    await fleet.addAgent('a', { commands: { work: gate.run } });
    const ids = [];
    for (const input of [1, 2, 3]) ids.push(await fleet.queue({ command: 'work', input }));
    for (const started of [[1], [1, 2], [1, 2, 3]]) {
      await expect.poll(() => gate.started).toEqual(started);
      expect((await fleet.job(ids[2])).counts.queued).toBe(started.length < 3 ? 1 : 0);
      gate.release();
    }
  });

  it('that reboots its device is unknown, and runs again only when a person retries it', async () => {
    const fleet = await start();
    let boots = 0;
    const reboot = () => new Promise(() => boots++ === 0 && void agent.destroy());
    const agent = await fleet.addAgent('a', { commands: { reboot, echo } });
    const id = await fleet.queue({ command: 'reboot' });
    expect(await fleet.finished(id)).toMatchObject({ state: 'failed', counts: { unknown: 1 } });
    await agent.start();
    await fleet.finished(await fleet.queue({ command: 'echo' }));
    expect(boots).toBe(1);
    expect((await fleet.api('POST', `/v1/jobs/${id}/retry`)).body.retried).toBe(1);
    await expect.poll(() => boots).toBe(2);
  });

  it('is made once for an Idempotency-Key', async () => {
    let fleet = await start();
    await fleet.register('a');
    const keyed = { headers: { 'idempotency-key': 'k1' } };
    const ids = await Promise.all([1, 2, 3].map(() => fleet.queue({ command: 'x' }, keyed)));
    fleet = await restart(fleet);
    expect(new Set([...ids, await fleet.queue({ command: 'x' }, keyed)]).size).toBe(1);
    expect((await fleet.create({ command: 'y' }, keyed)).status).toBe(409);
  });

  it('runs on no more devices at once than its concurrency, and can be cancelled', async () => {
    const [fleet, gate] = [await start(), gatedCommand()];
    for (const id of IDS) await fleet.addAgent(id, { commands: { work: gate.run } });
    const id = await fleet.queue({ command: 'work', concurrency: 2 });
    await expect.poll(() => gate.started.length).toBe(2);
    gate.release();
    await expect.poll(() => gate.started.length).toBe(4);
    expect((await fleet.job(id)).counts).toMatchObject({ succeeded: 2, running: 2, queued: 1 });
    await fleet.api('POST', `/v1/jobs/${id}/cancel`);
    const { state, counts } = await fleet.finished(id);
    expect([state, counts]).toMatchObject(['cancelled', { succeeded: 2, failed: 2, cancelled: 1 }]);
    expect([gate.started.length, gate.cancelled]).toEqual([4, 2]);
  });

  it('stops at maxFailures, which counts a lost answer too', async () => {
    const fleet = await start();
    let runs = 0;
    for (const id of IDS) {
      const work = () => {
        if (++runs === 1) throw new CommandError('no paper');
        return new Promise(() => agent.destroy());
      };
      const agent = await fleet.addAgent(id, { commands: { work } });
    }
    const id = await fleet.queue({ command: 'work', concurrency: 1, maxFailures: 2 });
    const { state, counts } = await fleet.finished(id);
    expect([state, counts, runs]).toMatchObject([
      'stopped',
      { failed: 1, unknown: 1, cancelled: 3 },
      2,
    ]);
  });

  it('expires, and a retry queues it again', async () => {
    const fleet = await start();
    const token = await fleet.register('a');
    const id = await fleet.queue({ command: 'echo', bytes: 'AP8=', expiresIn: 50 });
    expect(await fleet.finished(id)).toMatchObject({ state: 'expired', counts: { expired: 1 } });
    await fleet.addAgent('a', { token, commands: { echo } });
    await fleet.api('POST', `/v1/jobs/${id}/retry`, { json: { expiresIn: 60_000 } });
    await fleet.finished(id);
    expect(await fleet.outcomes(id)).toEqual([{ id: 'a', state: 'succeeded', bytes: 'AP8=' }]);
  });
});

describe('the limits on jobs', () => {
  it('refuse with the cause, and then nothing is stored', async () => {
    const fleet = await start({ limits: { jobs: 2, jobInputBytes: 100 } });
    await fleet.register('a');
    const refuses = async (json, text) =>
      expect((await fleet.create({ command: 'x', ...json })).body.error.message).toContain(text);
    await refuses({ input: 'x'.repeat(100) }, 'limits.jobInputBytes');
    await refuses({ tags: ['none'] }, 'no device has the tags');
    await refuses({ agents: ['b'] }, 'no agent has the id');
    await refuses({ agents: ['a'], tags: [] }, 'not both');
    await refuses({ expiresIn: '7d' }, 'milliseconds');
    const ids = [await fleet.queue({ command: 'x' }), await fleet.queue({ command: 'x' })];
    await refuses({}, 'limits.jobs');
    const { jobs } = (await (await restart(fleet)).api('GET', '/v1/jobs')).body;
    expect(jobs.map(({ id }) => id)).toEqual(ids.reverse());
  });

  it('keep the state of a run whose result is too large, and remove old jobs with their data', async () => {
    const fleet = await start({ limits: { jobResultBytes: 10, jobRetention: 1000 } });
    await fleet.addAgent('a', { commands: { echo } });
    const id = await fleet.queue({ command: 'echo', input: 'a private matter' });
    await fleet.finished(id);
    expect(await fleet.outcomes(id)).toMatchObject([
      { state: 'succeeded', error: { code: 'LIMIT_EXCEEDED' } },
    ]);
    const journal = () => readFileSync(join(fleet.data, 'jobs/journal.ndjson'), 'utf8');
    expect(journal()).toContain('a private matter');
    await expect.poll(journal).toBe('');
    expect((await fleet.job(id)).error.code).toBe('NOT_FOUND');
  });
});

describe('the journal of jobs', () => {
  async function stopWithJob() {
    const fleet = await start();
    await fleet.register('a');
    const id = await fleet.queue({ command: 'x' });
    await fleet.control.close({ timeout: 0 });
    return { fleet, id, path: join(fleet.data, 'jobs/journal.ndjson') };
  }

  it('drops a line that a crash has cut short', async () => {
    const { fleet, id, path } = await stopWithJob();
    appendFileSync(path, '{"version":1,"entries":[{"type":"dr');
    const again = await restart(fleet);
    const ids = [await again.queue({ command: 'y' }), id];
    expect(
      (await (await restart(again)).api('GET', '/v1/jobs')).body.jobs.map((job) => job.id),
    ).toEqual(ids);
  });

  it('runs nothing if it is damaged, and stops the start if it is from a later release', async () => {
    const { fleet, path } = await stopWithJob();
    const whole = readFileSync(path, 'utf8');
    writeFileSync(path, `${whole}garbage\n`);
    const again = await restart(fleet);
    expect((await again.create({ command: 'y' })).body.error.message).toContain('are damaged');
    expect((await again.api('GET', '/v1/agents')).status).toBe(200);
    writeFileSync(path, whole.replace('"version":1', '"version":2'));
    await expect(restart(again)).rejects.toThrow('from a later release');
  });
});

describeWithRelease('an agent of 0.1.0', () => {
  it('runs a job', async () => {
    const fleet = await start();
    const token = await fleet.register('old');
    const id = await fleet.queue({ command: 'echo', input: 7 });
    const agent = (await importRelease()).createAgent({
      url: fleet.url,
      token,
      commands: { echo },
    });
    onTestFinished(() => agent.destroy());
    await agent.start();
    await fleet.finished(id);
    expect(await fleet.outcomes(id)).toEqual([{ id: 'old', state: 'succeeded', result: 7 }]);
  });
});
