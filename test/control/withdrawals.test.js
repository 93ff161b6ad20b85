// What is withdrawn stays withdrawn: while the folder fails, beside damage, and as records age.
import { readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { FileStore } from '../../dist/control/store/file-store.js';
import { loadTables } from '../../dist/control/store/tables.js';
import { dropOldRecords } from '../../dist/control/tokens/retention.js';
import { TokenWatchers } from '../../dist/control/tokens/token-watchers.js';
import { BackdialError } from '../../dist/index.js';
import { newToken } from '../../dist/protocol/token.js';
import { recordingLog, startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { failure, next, readAll } from '../support/link.js';
import { upgrade } from '../support/upgrade.js';

const DAY = 24 * 3_600_000;
const services = { echo: (stream) => stream.pipe(stream) };
const notStored = {
  status: 503,
  body: {
    error: {
      message: expect.stringContaining('not stored yet'),
      details: { inEffect: true, stored: false },
    },
  },
};

const link = ({ url }, token, credential) =>
  upgrade(url, {
    DeviceId: 'kiosk',
    Authorization: `Bearer ${token}`,
    ...(credential && { 'Backdial-Credential': credential }),
  });
const tokensOf = async ({ api }) => (await api('GET', '/v1/tokens?revoked=true')).body.tokens;
const filesOf = (data, kind) => readdirSync(join(data, kind)).map((name) => join(data, kind, name));
const fileWith = (data, text) =>
  filesOf(data, 'tokens').find((path) => readFileSync(path, 'utf8').includes(text));

/** A server whose writes go through `disk.write`, with one device and an operator's open stream. */
async function startWithDisk() {
  const data = tempFolder();
  const store = await FileStore.open(data);
  const swap = store.swap.bind(store);
  const disk = {
    fill: () => (store.swap = () => Promise.reject(new BackdialError('UNAVAILABLE', 'ENOSPC'))),
    hang: (until) => (store.swap = (...args) => until.then(() => swap(...args))),
    mend: () => (store.swap = swap),
  };
  const fleet = await startFleet({ data, store });
  const device = await fleet.createToken({ kind: 'agent', agent: 'kiosk', tags: ['lobby', 'x'] });
  const agent = await fleet.addAgent('kiosk', { token: device.token, services });
  const operator = await fleet.createToken({ kind: 'operator', tags: ['lobby'] });
  const dialer = (await fleet.addClient(operator.token)).dialer('kiosk');
  const broken = failure(readAll(await dialer.dial({ service: 'echo' })));
  const reach = async ({ api } = fleet) =>
    (await api('GET', '/v1/agents/kiosk', { token: operator.token })).status;
  return { ...fleet, disk, device, agent, operator, broken, reach };
}

describe('a withdrawal that cannot be stored', () => {
  it.each([
    ['token.revoke', 401, ({ api, operator }) => api('DELETE', `/v1/tokens/${operator.id}`)],
    ['forget', 403, ({ api }) => api('DELETE', '/v1/agents/kiosk')],
    ['tag', 403, ({ api }) => api('PATCH', '/v1/agents/kiosk', { json: { tags: ['x'] } })],
  ])('takes effect at once, says so, and is stored later: %s', async (action, status, withdraw) => {
    const fleet = await startWithDisk();
    fleet.disk.fill();
    expect(await withdraw(fleet)).toMatchObject(notStored);
    expect(await fleet.reach()).toBe(status);
    await fleet.broken;
    expect(await withdraw(fleet)).toMatchObject(notStored);
    fleet.disk.mend();
    await expect
      .poll(fleet.audited)
      .toContainEqual(expect.objectContaining({ action, outcome: 'ok' }));
    await fleet.control.close({ timeout: 0 });
    const after = await startFleet({ data: fleet.data });
    expect(await fleet.reach(after)).toBe(status);
    expect((await link(after, fleet.device.token)).status).toBe(action === 'forget' ? 401 : 101);
  });

  it("ends a device's link when the folder itself is gone", async () => {
    const fleet = await startWithDisk();
    const folder = join(fleet.data, 'tokens');
    const ended = next(fleet.agent, 'disconnect');
    renameSync(folder, `${folder}-away`);
    writeFileSync(folder, '');
    expect(await fleet.api('DELETE', `/v1/tokens/${fleet.device.id}`)).toMatchObject(notStored);
    expect((await ended).code).toBe('UNAUTHORIZED');
    rmSync(folder);
    renameSync(`${folder}-away`, folder);
    await expect.poll(() => fileWith(fleet.data, 'revokedAt')).toBeDefined();
  });

  it('grants nothing, and comes before a later change', async () => {
    const { api, disk, createToken, url, device } = await startWithDisk();
    disk.fill();
    await api('PATCH', '/v1/agents/kiosk', { json: { tags: ['x', 'new'] } });
    expect((await api('GET', '/v1/agents/kiosk')).body.tags).toEqual(['x']);
    await api('DELETE', '/v1/agents/kiosk');
    disk.mend();
    const { token } = await createToken({ kind: 'agent', agent: 'kiosk', tags: ['lobby'] });
    expect((await api('GET', '/v1/agents/kiosk')).body.tags).toEqual(['lobby']);
    expect((await link({ url }, device.token)).status).toBe(401);
    expect((await link({ url }, token)).status).toBe(101);
  });

  it('stops an enrolment token', async () => {
    const fleet = await startWithDisk();
    const ticket = await fleet.createToken({ kind: 'enroll' });
    fleet.disk.fill();
    await fleet.api('DELETE', `/v1/tokens/${ticket.id}`);
    expect((await link(fleet, ticket.token, newToken('bd'))).error.message).toContain('revoked');
  });

  it('does not wait for a disk that hangs', async () => {
    const { api, disk, operator, broken, reach } = await startWithDisk();
    disk.hang(broken);
    expect((await api('DELETE', `/v1/tokens/${operator.id}`)).status).toBeLessThan(300);
    expect(await reach()).toBe(401);
  });

  it('is named in the log if the server stops first', async () => {
    const { api, disk, operator, control, logged } = await startWithDisk();
    disk.fill();
    await api('DELETE', `/v1/tokens/${operator.id}`);
    await control.close({ timeout: 0 });
    expect(logged).toContainEqual(expect.objectContaining({ level: 'error', id: operator.id }));
  });
});

async function enrolled() {
  const fleet = await startFleet();
  const ticket = await fleet.createToken({ kind: 'enroll', uses: 5 });
  const credential = newToken('bd');
  const enrol = (on, token = ticket.token) => link(on, token, credential);
  await enrol(fleet);
  const own = (await tokensOf(fleet)).find(({ agent }) => agent);
  return { ...fleet, ticket, enrol, own };
}

describe("an enrolled device whose token's record is damaged", () => {
  it('spends no use, is named in the log, and links again once the record is removed', async () => {
    const { control, data, enrol, ticket, own } = await enrolled();
    await control.close();
    const path = fileWith(data, own.id);
    writeFileSync(path, '{');
    const fleet = await startFleet({ data });
    expect(await enrol(fleet)).toMatchObject({ status: 503 });
    expect(fleet.logged).toContainEqual({ level: 'error', message: expect.stringContaining(path) });
    rmSync(path);
    expect((await enrol(fleet)).status).toBe(101);
    expect((await tokensOf(fleet)).find(({ id }) => id === ticket.id).used).toBe(1);
  });

  it('can still be revoked by a server that read the record before', async () => {
    const fleet = await enrolled();
    writeFileSync(fileWith(fleet.data, fleet.own.id), '{');
    expect(await fleet.api('DELETE', `/v1/tokens/${fleet.own.id}`)).toMatchObject(notStored);
    expect((await fleet.enrol(fleet)).status).toBe(401);
  });
});

it('ends what a token has open when the clock is set past its expiry', () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const check = vi.fn();
  new TokenWatchers().add('id', check, new Date(Date.now() + DAY).toISOString());
  vi.setSystemTime(Date.now() + DAY);
  vi.advanceTimersByTime(60_000);
  expect(check).toHaveBeenCalledOnce();
});

describe('old token records', () => {
  /** Stops the server, sweeps as if `days` had passed, and starts it again. */
  async function sweepAfter({ control, data }, days) {
    await control.close();
    const store = await FileStore.open(data);
    const clock = vi.spyOn(Date, 'now').mockReturnValue(Date.now() + days * DAY);
    onTestFinished(() => clock.mockRestore());
    await dropOldRecords(await loadTables(store, recordingLog()));
    clock.mockRestore();
    await store.close();
    return startFleet({ data });
  }

  it('are dropped 30 days after they were revoked or expired', async () => {
    let fleet = await startFleet();
    await fleet.createToken({ kind: 'enroll' });
    await fleet.createToken({ kind: 'operator', expiresIn: 1000 });
    for (const json of [{ kind: 'operator' }, { kind: 'agent', agent: 'kiosk' }]) {
      await fleet.api('DELETE', `/v1/tokens/${(await fleet.createToken(json)).id}`);
    }
    fleet = await sweepAfter(fleet, 29);
    expect(await tokensOf(fleet)).toHaveLength(5);
    fleet = await sweepAfter(fleet, 31);
    expect((await tokensOf(fleet)).map(({ kind }) => kind).sort()).toEqual(['admin', 'enroll']);
    expect(filesOf(fleet.data, 'tokens')).toHaveLength(2);
  });

  it('do not bring a revoked admin.token back', async () => {
    const fleet = await startFleet();
    await fleet.api('DELETE', `/v1/tokens/${(await tokensOf(fleet))[0].id}`);
    const { api } = await sweepAfter(fleet, 31);
    expect((await api('GET', '/v1/agents', { token: fleet.admin })).status).toBe(401);
  });

  it('do not let a device that is locked out enrol again', async () => {
    const first = await enrolled();
    const { enrol, own, ticket } = first;
    await first.api('DELETE', `/v1/tokens/${own.id}`);
    let fleet = await sweepAfter(first, 31);
    expect((await enrol(fleet)).error.details).toEqual({ revoked: true });
    await fleet.api('DELETE', `/v1/tokens/${ticket.id}`);
    fleet = await sweepAfter(fleet, 31);
    expect(await tokensOf(fleet)).toHaveLength(1);
    const { token } = await fleet.createToken({ kind: 'enroll' });
    expect((await enrol(fleet, token)).error.message).toContain('is taken');
  });
});
