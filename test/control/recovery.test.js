// Trouble that passes must leave no damage.
import { execFileSync } from 'node:child_process';
import { EventEmitter } from 'node:events';
import fs, { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { Agent, request } from 'node:http';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { writeFileDurably } from '../../dist/base/durable-file.js';
import { toBackdialError } from '../../dist/base/errors.js';
import { thisProcess } from '../../dist/base/process-identity.js';
import { ControlContext } from '../../dist/control/context.js';
import { FileStore } from '../../dist/control/store/file-store.js';
import { lockFolder } from '../../dist/control/store/folder-lock.js';
import { loadTables } from '../../dist/control/store/tables.js';
import { startCliServer } from '../support/cli.js';
import { recordingLog } from '../support/control.js';
import { tempFolder } from '../support/folder.js';

/** Changes a soft limit of a running process. */
const limit = ({ child }, name, value) =>
  execFileSync('prlimit', [`--pid=${child.pid}`, `--${name}=${value}:`]);

describe.runIf(process.platform === 'linux')('a server that runs short', () => {
  it('serves GraphQL and the console after it had no descriptors for their first requests', async () => {
    const server = await startCliServer();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const headers = { authorization: `Bearer ${server.adminToken()}` };
    const get = (path) =>
      new Promise((resolve, reject) => {
        const answered = (answer) => answer.resume().on('end', () => resolve(answer.statusCode));
        request(server.httpUrl + path, { agent, headers }, answered)
          .on('error', reject)
          .end();
      });
    const query = '/graphql?query={token{kind}}';
    await get('/healthz');
    limit(server, 'nofile', 3);
    const during = [await get(query), await get('/')];
    limit(server, 'nofile', 1024);
    expect(during).toEqual([200, 500]);
    expect((await server.logged('internal error')).reason).toContain('EMFILE');
    expect([await get(query), await get('/')]).toEqual([200, 200]);
  });

  it('keeps whole records and audit lines while no file can grow, and then goes on', async () => {
    const server = await startCliServer();
    const device = await server.addDevice('d', { commands: { hello: () => 1 } });
    const audit = join(server.data, 'audit.log');
    const call = () => server.api('POST', '/v1/agents/d/commands/hello');
    limit(server, 'fsize', fs.statSync(audit).size + 20);
    await call();
    expect((await server.logged('cannot write the audit log')).entries).toHaveLength(1);
    limit(server, 'fsize', 10);
    await expect(server.api('POST', '/v1/tokens', { kind: 'admin' })).rejects.toThrow('EFBIG');
    await device.close();
    limit(server, 'fsize', 'unlimited');
    await server.api('POST', '/v1/tokens', { kind: 'admin', name: 'later' });
    const lines = readFileSync(audit, 'utf8').trimEnd().split('\n').map(JSON.parse);
    expect(lines.at(-1).grants.name).toBe('later');
    const files = readdirSync(server.data, { recursive: true });
    expect(files.filter((name) => name.endsWith('.tmp'))).toEqual([]);
  });
});

describe('files', () => {
  it('takes over a lock whose process id is in use again, where start times are unknown', async () => {
    const [stale, held] = [tempFolder(), tempFolder()];
    const holder = JSON.stringify({ version: 1, ...thisProcess(), started: undefined });
    writeFileSync(join(stale, 'lock-00.json'), holder);
    onTestFinished(await lockFolder(held));
    writeFileSync(join(held, readdirSync(held)[0]), holder);
    const refused = expect(lockFolder(held)).rejects.toThrow(`process ${process.pid}`);
    onTestFinished(await lockFolder(stale));
    expect(readdirSync(stale)).not.toContain('lock-00.json');
    await refused;
  });

  it('tries a rename again on Windows, while something holds the file open', async () => {
    const path = join(tempFolder(), 'record.json');
    const held = Object.assign(new Error('held open'), { code: 'EPERM' });
    const rename = vi.spyOn(fs.promises, 'rename');
    rename.mockRejectedValueOnce(held).mockRejectedValueOnce(held);
    const platform = vi.spyOn(process, 'platform', 'get').mockReturnValue('win32');
    syncBuiltinESMExports();
    onTestFinished(() => {
      for (const spy of [rename, platform]) spy.mockRestore();
      syncBuiltinESMExports();
    });
    await writeFileDurably(path, 'new');
    expect([readFileSync(path, 'utf8'), rename.mock.calls.length]).toEqual(['new', 3]);
  });
});

describe('what the server reports', () => {
  async function openContext() {
    const log = recordingLog();
    const store = await FileStore.open(tempFolder());
    const plane = new ControlContext({ log }, store, await loadTables(store, log), undefined);
    onTestFinished(() => Promise.all([plane.fleet.close(), store.close()]));
    return { plane, log, store };
  }

  it('never lowers backdial_bytes_total, though a cut socket forgets what it had queued', async () => {
    const { metrics } = (await openContext()).plane;
    const socket = Object.assign(new EventEmitter(), { bytesRead: 5, bytesWritten: 900 });
    const scrape = async () => (await metrics.registry.metrics()).match(/(?<=bytes_total\S+ )\d+/g);
    metrics.countBytesOf(socket);
    expect(await scrape()).toEqual(['5', '900']);
    Object.assign(socket, { bytesRead: 7, bytesWritten: 100 }).emit('close');
    expect(await scrape()).toEqual(['7', '900']);
  });

  it('logs a fault that was masked before it reached the front door', async () => {
    const { plane, log } = await openContext();
    expect(plane.present(toBackdialError(new Error('oops'))).message).toBe('internal error');
    expect(log.lines).toMatchObject([{ level: 'error', reason: 'oops' }]);
  });
});
