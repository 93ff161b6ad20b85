import { describe, expect, it } from 'vitest';
import { startFleet } from '../support/control.js';
import { withJobs } from '../support/jobs.js';

/** Two devices that are offline. `connect` links one, and `ran` has the ids that ran `work`. */
async function start(options) {
  const fleet = withJobs(await startFleet(options));
  await fleet.register('lobby-1', ['lobby']);
  await fleet.register('vault-1', ['vault']);
  const ran = [];
  const connect = (id) =>
    fleet.addAgent(id, { commands: { work: () => ran.push(id), other() {} } });
  const operator = (scope) => fleet.createToken({ kind: 'operator', ...scope });
  return { ...fleet, ran, connect, operator };
}

describe('A token that uses jobs', () => {
  it('cannot make, see, cancel or retry a job outside its scope', async () => {
    const fleet = await start();
    const wide = await fleet.queue({ command: 'work' });
    for (const scope of [{ tags: ['lobby'] }, { commands: ['other'] }, { services: ['work'] }]) {
      const { token } = await fleet.operator(scope);
      expect((await fleet.create({ command: 'work', agents: ['vault-1'] }, { token })).status).toBe(
        403,
      );
      expect((await fleet.api('GET', '/v1/jobs', { token })).body.jobs).toEqual([]);
      for (const route of ['GET ', 'GET /outcomes', 'POST /cancel', 'POST /retry']) {
        const [method, rest] = route.split(' ');
        expect((await fleet.api(method, `/v1/jobs/${wide}${rest}`, { token })).status).toBe(404);
      }
    }
    const { token } = await fleet.operator({ tags: ['lobby'] });
    expect(await fleet.states(await fleet.queue({ command: 'work' }, { token }))).toEqual({
      'lobby-1': 'queued',
    });
  });

  it('cannot, if it may only read, change a job or see its input and results', async () => {
    const fleet = await start();
    await fleet.connect('lobby-1');
    const id = await fleet.queue({ command: 'work', input: 'private', agents: ['lobby-1'] });
    await fleet.finished(id);
    const { token } = await fleet.operator({ readOnly: true });
    expect((await fleet.api('GET', `/v1/jobs/${id}`, { token })).body).not.toHaveProperty('input');
    expect(await fleet.outcomes(id, { token })).toEqual([{ id: 'lobby-1', state: 'succeeded' }]);
    for (const path of ['', `/${id}/cancel`, `/${id}/retry`]) {
      const json = path ? undefined : { command: 'work' };
      expect((await fleet.api('POST', `/v1/jobs${path}`, { token, json })).status).toBe(403);
    }
  });

  it('cannot have a job run after it is revoked, or has lost the device', async () => {
    const fleet = await start();
    const [revoked, scoped] = [await fleet.operator(), await fleet.operator({ tags: ['vault'] })];
    const first = await fleet.queue({ command: 'work' }, { token: revoked.token });
    const second = await fleet.queue({ command: 'work' }, { token: scoped.token });
    await fleet.api('DELETE', `/v1/tokens/${revoked.id}`);
    expect((await fleet.finished(first)).counts.cancelled).toBe(2);
    await fleet.api('PATCH', '/v1/agents/vault-1', { json: { tags: [] } });
    await fleet.connect('vault-1');
    expect([(await fleet.finished(second)).counts.cancelled, fleet.ran]).toEqual([1, []]);
  });

  it("cannot pass a forgotten device's job to a new device with its id", async () => {
    const fleet = await start();
    const id = await fleet.queue({ command: 'work', agents: ['lobby-1'] });
    await fleet.api('DELETE', '/v1/agents/lobby-1');
    await fleet.connect('lobby-1');
    expect((await fleet.finished(id)).counts.cancelled).toBe(1);
    const json = { states: ['cancelled'] };
    expect((await fleet.api('POST', `/v1/jobs/${id}/retry`, { json })).body.retried).toBe(0);
    expect(fleet.ran).toEqual([]);
  });

  it('cannot take more than half of the room for jobs, unless it is an admin', async () => {
    const fleet = await start({ limits: { jobs: 4 } });
    const [greedy, modest] = [await fleet.operator(), await fleet.operator()];
    const statuses = [];
    for (const { token } of [greedy, greedy, greedy, modest]) {
      statuses.push((await fleet.create({ command: 'work' }, { token })).status);
    }
    expect(statuses).toEqual([201, 201, 429, 201]);
  });
});
