import { cpSync, readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { beforeEach, describe, expect, it, vi } from 'vitest';
import { newToken } from '../../dist/protocol/token.js';
import { startCliAgent } from '../support/cli.js';
import { startFullNode } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { failure } from '../support/link.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';

const root = fileURLToPath(new URL('../fixtures/stored', import.meta.url));

describe.each(readdirSync(root))('what version %s stored', (version) => {
  const { recordedAt, tokens, listed, redis } = JSON.parse(
    readFileSync(join(root, version, 'manifest.json')),
  );

  // Jobs and shares expire, so the clock is set back to when they were made.
  beforeEach(() => {
    vi.useFakeTimers({
      toFake: ['Date'],
      now: new Date(recordedAt ?? Date.now()),
      shouldAdvanceTime: true,
    });
    return () => vi.useRealTimers();
  });

  function copyOfFixture() {
    const copy = tempFolder();
    cpSync(join(root, version), copy, { recursive: true });
    return copy;
  }

  /** The lists are as that version gave them, and each token does what it did. */
  async function expectWhole({ api, addAgent, url, logged }) {
    expect((await api('GET', '/v1/agents')).body.agents).toMatchObject(listed.agents);
    expect((await api('GET', '/v1/tokens?revoked=true')).body.tokens).toMatchObject(listed.tokens);
    const { publications = [], jobs = [] } = listed;
    expect((await api('GET', '/v1/publications')).body.publications).toMatchObject(
      publications.map(({ id, agent, service }) => ({ id, agent, service })),
    );
    expect((await api('GET', '/v1/jobs')).body.jobs).toMatchObject(jobs);

    await addAgent('kiosk-1', { token: tokens.agent, commands: { status: () => 1, wipe() {} } });
    for (const { id } of jobs) {
      expect((await api('GET', `/v1/jobs/${id}?wait=5000`)).body.counts.succeeded).toBe(1);
    }
    const status = async (name, command) =>
      (await api('POST', `/v1/agents/kiosk-1/commands/${command}`, { token: tokens[name] })).status;
    expect(await status('operator', 'status')).toBe(200);
    expect(await status('operator', 'wipe')).toBe(403);
    expect(await status('reader', 'status')).toBe(403);
    expect(await status('revoked', 'status')).toBe(401);
    expect(await status('expired', 'status')).toBe(401);

    const credential = join(copyOfFixture(), 'credential.json');
    await startCliAgent([url, '--id', 'kiosk-2', '--credential-file', credential]);
    const enrol = (id) =>
      addAgent(id, { token: tokens.enroll, headers: { 'Backdial-Credential': newToken('bd') } });
    await enrol('kiosk-3');
    expect((await failure(enrol('kiosk-4'))).message).toContain('used up (2 of 2)');
    expect(logged.filter(({ level }) => level === 'error')).toEqual([]);
  }

  it('opens whole from its data folder', async () => {
    const data = join(copyOfFixture(), 'data');
    const audited = readFileSync(join(data, 'audit.log'), 'utf8');
    const fleet = await startFleet({ data });
    expect(fleet.control.adminTokenFile.created).toBe(false);
    await expectWhole(fleet);
    expect(readFileSync(join(data, 'audit.log'), 'utf8').startsWith(audited)).toBe(true);
  });

  describeWith(['redis-server'], 'in Redis', () => {
    it('opens whole', async () => {
      const { url, command } = await startRedis();
      for (const [key, hash] of Object.entries(redis)) {
        await command('HSET', key, ...Object.entries(hash).flat());
      }
      await expectWhole(await startFullNode(url));
    });
  });
});
