import {
  copyFileSync,
  readFileSync,
  readdirSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { newToken } from '../../dist/protocol/token.js';
import { startCliServer } from '../support/cli.js';
import { operate, startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';

async function savedFolder() {
  const fleet = await startFleet();
  const hurt = await fleet.createToken({ kind: 'agent', agent: 'hurt' });
  const whole = await fleet.createToken({ kind: 'agent', agent: 'whole' });
  await fleet.control.close();
  const fileOf = (kind, id) =>
    readdirSync(join(fleet.data, kind))
      .map((name) => join(fleet.data, kind, name))
      .find((path) => JSON.parse(readFileSync(path, 'utf8')).id === id);
  return { data: fleet.data, hurt, whole, fileOf };
}

describe('the data folder', () => {
  it('keeps every write that was acknowledged before kill -9', async () => {
    const first = await startCliServer();
    const { createToken } = operate(first.url, first.adminToken());
    const acknowledged = [];
    const write = async (worker) => {
      for (let i = 0; i < 100; i++) {
        const { id } = await createToken({ kind: 'agent', agent: `kiosk-${worker}-${i}` });
        if (acknowledged.push(id) === 40) first.child.kill('SIGKILL');
      }
    };
    await Promise.allSettled([1, 2, 3, 4].map(write));
    await first.exited;
    const { api, logged } = await startFleet({ data: first.data });
    const ids = (await api('GET', '/v1/tokens')).body.tokens.map(({ id }) => id);
    expect(acknowledged.length).toBeGreaterThanOrEqual(40);
    expect(ids).toEqual(expect.arrayContaining(acknowledged));
    expect(logged.filter(({ level }) => level === 'error')).toEqual([]);
  });

  it('refuses a second server, and leaves the first alone', async () => {
    const { data, api } = await startFleet();
    for (let i = 0; i < 2; i++) {
      await expect(startFleet({ data })).rejects.toThrow(
        `in use by another server (process ${process.pid})`,
      );
    }
    expect((await api('POST', '/v1/tokens', { json: { kind: 'admin' } })).status).toBe(201);
  });

  it('refuses a server in another container while its lock is kept fresh, and not after', async () => {
    const data = tempFolder();
    const lock = join(data, 'lock-0a.json');
    writeFileSync(lock, JSON.stringify({ version: 1, pid: 1, machine: 'elsewhere' }));
    const heartbeat = setInterval(() => utimesSync(lock, new Date(), new Date()), 100);
    onTestFinished(() => clearInterval(heartbeat));
    await expect(startFleet({ data })).rejects.toThrow(/in another container/);
    clearInterval(heartbeat);
    await startFleet({ data });
    expect(readdirSync(data)).not.toContain('lock-0a.json');
  });

  it.each(['', '{"version":1,"id":', '{"version":1}', 'null'])(
    'names a token record that reads %j, keeps it, and serves the rest',
    async (damage) => {
      const { data, hurt, whole, fileOf } = await savedFolder();
      const path = fileOf('tokens', hurt.id);
      writeFileSync(path, damage);
      const { logged, addAgent, api, request } = await startFleet({ data });
      expect(logged).toContainEqual({ level: 'error', message: expect.stringContaining(path) });
      expect((await api('DELETE', `/v1/tokens/${hurt.id}`)).body.error.message).toContain(path);
      expect(readFileSync(path, 'utf8')).toBe(damage);
      expect(await (await request('GET', '/metrics')).text()).toMatch(
        /^backdial_damaged_records 1$/m,
      );
      await addAgent('whole', { token: whole.token });
      await expect(addAgent('hurt', { token: hurt.token })).rejects.toThrow(/401/);
    },
  );

  it('gives a device whose record was removed a new one, so that its id stays its own', async () => {
    const { data, hurt, fileOf } = await savedFolder();
    rmSync(fileOf('devices', 'hurt'));
    const { api, addAgent, createToken, logged } = await startFleet({ data });
    const { token } = await createToken({ kind: 'enroll' });
    const headers = { 'Backdial-Credential': newToken('bd') };
    await expect(addAgent('hurt', { token, headers })).rejects.toThrow(/is taken/);
    await addAgent('hurt', { token: hurt.token });
    const tagged = await api('PATCH', '/v1/agents/hurt', { json: { tags: ['lobby'] } });
    expect(tagged.body.tags).toEqual(['lobby']);
    expect(logged).toContainEqual(expect.objectContaining({ level: 'warn', id: 'hurt' }));
  });

  it('starts beside a damaged device record, and does not write over it', async () => {
    const { data, fileOf } = await savedFolder();
    const path = fileOf('devices', 'hurt');
    writeFileSync(path, '{');
    const { logged } = await startFleet({ data });
    expect(logged).toEqual([{ level: 'error', message: expect.stringContaining(path) }]);
    expect(readFileSync(path, 'utf8')).toBe('{');
  });

  it('does not believe a copy of a record under another name', async () => {
    const { data, hurt, fileOf } = await savedFolder();
    copyFileSync(fileOf('tokens', hurt.id), join(data, 'tokens', 'copy.json'));
    const { logged } = await startFleet({ data });
    expect(logged[0].message).toMatch(/copy\.json is damaged \(its id does not match/);
  });

  it('does not open when a later release has written to it', async () => {
    const { data, fileOf } = await savedFolder();
    writeFileSync(fileOf('devices', 'hurt'), '{"version":2}');
    await expect(startFleet({ data })).rejects.toThrow(/has format 2, from a later release/);
    expect(readdirSync(data).filter((name) => name.startsWith('lock'))).toEqual([]);
  });

  it('lets no id name a file', async () => {
    const { data, createToken } = await startFleet();
    await createToken({ kind: 'agent', agent: '../../escape' });
    expect(readdirSync(join(data, 'devices'))).toEqual([
      expect.stringMatching(/^[0-9a-f]{32}\.json$/),
    ]);
  });
});
