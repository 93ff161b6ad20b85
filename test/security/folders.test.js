import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { startFleet } from '../support/control.js';
import { offerFolders, overHttp, readTree, writeTree } from '../support/files.js';
import { failure, next } from '../support/link.js';

const OUTSIDE = { secret: 'the secret', 'root-2/secret': 'the secret' };

/** The folder `root` lies among files that must not be reached. */
async function start() {
  const top = writeTree({ ...OUTSIDE, 'root/note': 'a note', 'root/sub/secret': 'harmless' });
  const [fleet, root] = [await startFleet(), join(top, 'root')];
  const shell = { terminal: true, duplex: (_input, { signal }) => once(signal, 'abort') };
  await fleet.addAgent('kiosk', { folders: offerFolders(root), commands: { shell } });
  const outside = () => Object.entries(readTree(top)).filter(([name]) => !name.startsWith('root/'));
  return { fleet, top, root, ...overHttp(fleet), outside: () => Object.fromEntries(outside()) };
}

/** Resolves with the code that refuses the console's terminal, or with `ok`. */
async function tryTerminal({ url }, token) {
  const protocols = ['backdial.terminal', `bearer.${Buffer.from(token).toString('base64url')}`];
  const socket = new WebSocket(`${url}/v1/agents/kiosk/terminals/shell`, protocols);
  onTestFinished(() => socket.terminate());
  const message = String(await next(socket, 'message'));
  return message === '1' ? 'ok' : JSON.parse(message.slice(1)).code;
}

/** Tries the shell and the folder `logs` by each way in. */
async function tryWork(fleet, token) {
  const device = (await fleet.addClient(token)).dialer('kiosk');
  const codeOf = (work) =>
    work.then(
      () => 'ok',
      ({ code }) => code,
    );
  const { list, get } = overHttp(fleet, 'kiosk', token);
  const http = async (answer) => /"code":"(\w+)"/.exec((await answer).text)?.[1] ?? 'ok';
  const files = [
    codeOf(device.folder('logs', {}).stat('')),
    http(list('logs')),
    http(get('logs/note')),
  ];
  const shell = [codeOf(device.spawn('shell')), tryTerminal(fleet, token)];
  const outcomes = async (all) => [...new Set(await Promise.all(all))].join();
  return { files: await outcomes(files), shell: await outcomes(shell) };
}

describe('A caller of a shell or a folder', () => {
  it('cannot use either on a device that declared none', async () => {
    const fleet = await startFleet();
    await fleet.addAgent('kiosk');
    expect(await tryWork(fleet, fleet.admin)).toEqual({
      files: 'UNKNOWN_SERVICE',
      shell: 'UNKNOWN_COMMAND',
    });
    for (const name of ['', '.', '/', '__proto__']) {
      const folder = fleet.control.server.dialer('kiosk').folder(name, {});
      expect((await failure(folder.stat('etc'))).code).toBe('UNKNOWN_SERVICE');
    }
  });

  it('cannot use either with a token that may only read, or has other names', async () => {
    const { fleet } = await start();
    for (const [scope, files, shell] of [
      [{ readOnly: true, files: ['logs'], commands: ['shell'] }, 'FORBIDDEN', 'FORBIDDEN'],
      [{ readOnly: true }, 'FORBIDDEN', 'FORBIDDEN'],
      [{ services: ['logs', 'shell'] }, 'FORBIDDEN', 'FORBIDDEN'],
      [{ commands: ['logs'], files: ['shell', 'content'] }, 'FORBIDDEN', 'FORBIDDEN'],
      [{ tags: ['other'] }, 'FORBIDDEN', 'FORBIDDEN'],
      [{ files: ['logs'] }, 'ok', 'FORBIDDEN'],
      [{ commands: ['shell'] }, 'FORBIDDEN', 'ok'],
    ]) {
      const { token } = await fleet.createToken({ kind: 'operator', ...scope });
      expect(await tryWork(fleet, token), JSON.stringify(scope)).toEqual({ files, shell });
    }
    // A node of release 0.1.0 knows nothing of `files`, and must still see a limit.
    expect((await fleet.createToken({ kind: 'operator', files: ['logs'] })).commands).toEqual([]);
  });

  it('cannot leave a folder by dots, a link or a special file', async () => {
    const { top, root, list, get, put, outside } = await start();
    for (const [name, target] of Object.entries({
      up: '..',
      far: join(top, 'secret'),
      twin: '../root-2',
      near: 'note',
    })) {
      fs.symlinkSync(target, join(root, name));
    }
    fs.symlinkSync('/dev/zero', join(root, 'zero'));
    execFileSync('mkfifo', [join(root, 'pipe')]);
    const paths = ['../secret', 'sub/../../secret', 'up/secret', 'twin/secret', 'pipe', 'note\0'];
    for (const path of [...paths, 'far', 'zero', `/${top}/secret`]) {
      const { status, text } = await get(`content/${path}`);
      expect([status >= 400, text.includes(top)], path).toEqual([true, false]);
    }
    for (const path of paths)
      expect((await put(`content/${path}`, 'x')).status, path).toBeGreaterThan(399);
    expect((await list('content/up')).text).toContain('leads out of the folder');
    expect((await get('content/near')).text).toBe('a note');

    // Writing replaces a link, and does not trust a part that someone has planted.
    const partOf = (name) =>
      `.backdial-${createHash('sha256').update(name).digest('hex').slice(0, 16)}.part`;
    fs.symlinkSync(join(top, 'secret'), join(root, partOf('soft')));
    fs.linkSync(join(top, 'secret'), join(root, partOf('hard')));
    for (const name of ['far', 'soft', 'hard']) {
      expect((await put(`content/${name}`, 'the secret, and more')).status).toBe(204);
    }
    expect(outside()).toEqual(OUTSIDE);
  });

  it('cannot leave a folder on Linux while a part of the path is swapped for a link', async () => {
    const { root, get, put, outside } = await start();
    fs.symlinkSync('..', join(root, 'link'));
    const swap = `const { renameSync } = require('node:fs'), { workerData: at } = require('node:worker_threads');
      for (;;) for (const name of ['sub', 'link']) { renameSync(at + name, at + 'x'); renameSync(at + 'x', at + name); }`;
    const swapper = new Worker(swap, { eval: true, workerData: `${root}/` });
    onTestFinished(() => swapper.terminate());
    const seen = new Set();
    for (let tries = 0; tries < 300 || !seen.has('harmless'); tries++) {
      seen.add((await get('content/x/secret')).text);
      await put('content/x/planted', 'x');
    }
    await swapper.terminate();
    expect(seen).not.toContain('the secret');
    expect(outside()).toEqual(OUTSIDE);
  });

  it('cannot write to a folder that lacks rw', async () => {
    const { fleet, root, put } = await start();
    const before = readTree(root);
    expect((await put('logs/note', 'changed')).text).toContain('only for reading');
    const making = fleet.control.server.dialer('kiosk').folder('logs', {}).mkdir('new');
    await expect(making).rejects.toThrow('only for reading');
    expect([readTree(root), fs.existsSync(join(root, 'new'))]).toEqual([before, false]);
  });
});
