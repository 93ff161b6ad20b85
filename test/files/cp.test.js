// `backdial cp` and `backdial ls`, with the real agent.
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { BIN, startCliAgent, startCliServer } from '../support/cli.js';
import { offerFolders, readTree, writeTree } from '../support/files.js';
import { tempFolder } from '../support/folder.js';
import { startRelay } from '../support/relay.js';
import { describeWithRelease, importRelease } from '../support/release.js';

const MiB = 2 ** 20;
const TREE = { 'a.txt': 'one', empty: '', 'sub/é 日本: *.log': 'two', 'sub/deep/-x': 'three' };

/** The agent dials through `relay`. `run` takes a command line, whose words have no spaces. */
async function startDevice(flags = [], options) {
  const server = await startCliServer();
  const relay = await startRelay(server.url);
  onTestFinished(() => relay.close());
  const [logs, content] = [writeTree(TREE), tempFolder()];
  const { token } = await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'kiosk' });
  const files = ['--files', `logs=${logs}`, '--files', `content=${content}:rw`];
  await startCliAgent([relay.url, '--id', 'kiosk', ...files, ...flags], {
    env: { BACKDIAL_TOKEN: token },
    ...options,
  });
  const run = (line) => server.run(line.split(' '));
  return { server, relay, logs, content, run, cwd: server.cwd };
}

const partsIn = (folder) => fs.readdirSync(folder).filter((name) => name.endsWith('.part'));
const sizeOfPart = (folder) =>
  partsIn(folder).map((n) => fs.statSync(join(folder, n)).size)[0] ?? 0;
const same = (path, bytes) => expect(fs.readFileSync(path).equals(bytes), path).toBe(true);

describe('backdial cp', () => {
  it('refuses what it cannot do, says why, and changes nothing', async () => {
    const { run, cwd, logs } = await startDevice();
    fs.symlinkSync('elsewhere', join(cwd, 'link'));
    fs.writeFileSync(Buffer.from(`${logs}/caf\xe9`, 'latin1'), '');
    for (const [line, code, reason] of [
      ['cp kiosk:logs/a.txt link', 1, 'it is a link'],
      ['cp kiosk:logs/a.txt -', 2, 'standard output'],
      ['cp kiosk:logs/a.txt kiosk:content/', 2, 'from a device to a device'],
      ['cp -r kiosk:logs copy', 1, 'its name is not UTF-8'],
    ]) {
      expect(await run(line)).toMatchObject({ code, stderr: expect.stringContaining(reason) });
    }
    expect(fs.readlinkSync(join(cwd, 'link'))).toBe('elsewhere');
    expect(readTree(join(cwd, 'copy'))).toEqual(TREE);
  });

  it('copies files and folders both ways, as cp does, and audits each', async () => {
    const { server, run, cwd, logs, content } = await startDevice();
    fs.symlinkSync('a.txt', join(logs, 'link'));
    fs.chmodSync(join(logs, 'a.txt'), 0o700);
    writeTree({ 'nothing/': '' }, logs);
    const down = await run('cp -r kiosk:logs copy');
    expect(down).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/^kiosk:logs.link .*skipped/),
    });
    expect(readTree(join(cwd, 'copy'))).toEqual(TREE);
    expect(fs.statSync(join(cwd, 'copy/a.txt')).mode & 0o777).toBe(0o700);
    expect(fs.readdirSync(join(cwd, 'copy/nothing'))).toEqual([]);

    writeTree({ kept: 'old', 'spare/': '' }, content);
    fs.chmodSync(join(content, 'kept'), 0o640);
    const results = await Promise.all(
      [
        '-r copy kiosk:content',
        '-r copy/sub/. kiosk:content/spare',
        'copy/a.txt kiosk:content/kept',
      ]
        .concat('kiosk:logs/link kiosk:logs/sub/deep/-x .', 'kiosk:logs/a.txt renamed')
        .map((words) => run(`cp ${words}`)),
    );
    for (const result of results) expect(result).toMatchObject({ code: 0, stdout: '', stderr: '' });
    expect(readTree(join(content, 'copy'))).toEqual(TREE);
    expect(readTree(join(content, 'spare'))).toEqual(readTree(join(logs, 'sub')));
    expect(readTree(content).kept).toBe('one');
    expect(fs.statSync(join(content, 'kept')).mode & 0o777).toBe(0o640);
    expect(readTree(cwd)).toMatchObject({ link: 'one', '-x': 'three', renamed: 'one' });
    await server.stop();
    expect(fs.readFileSync(join(server.data, 'audit.log'), 'utf8')).toMatch(
      /"files","agent":"kiosk","name":"content","operation":"write","path":"kept".*"outcome":"ok"/,
    );
  });

  it('names the place and the cause of each failure', async () => {
    const { run, cwd, content } = await startDevice();
    writeTree({ note: 'text' }, cwd);
    const cases = [
      ['cp kiosk:logs/none .', 1, /kiosk:logs.none: there is no such file/],
      ['cp kiosk:logs/sub .', 1, /it is a folder; add -r/],
      ['cp kiosk:lgos/a.txt .', 1, /no folder "lgos".*"logs"/],
      ['cp note kiosk:logs/', 1, /offers "logs" only for reading/],
      ['cp note kiosk:content/new/', 1, /no such folder/],
      ['cp none kiosk:content/', 1, /^none: there is no such file/],
      ['cp note kiosk:/etc/passwd', 2, /start with a folder that the device offers/],
      ['cp note other', 2, /write "cp FILE/],
      ['cp note :content/', 2, /name an agent before the colon/],
    ];
    const results = await Promise.all(cases.map(([line]) => run(line)));
    for (const [at, [line, code, text]] of cases.entries()) {
      expect(results[at], line).toMatchObject({ code, stderr: expect.stringMatching(text) });
    }
    expect(fs.readdirSync(content)).toEqual([]);
  });

  it.each(['up', 'down'])('continues a cut transfer %s, and sends only the rest', async (way) => {
    const { server, relay, run, cwd, content } = await startDevice(['--resume', 'none']);
    const bytes = randomBytes(24 * MiB);
    const [from, to, line] =
      way === 'up'
        ? [cwd, content, 'cp big kiosk:content/']
        : [content, cwd, 'cp kiosk:content/big .'];
    writeTree({ big: bytes }, from);
    writeTree({ big: 'old' }, to);
    relay.set({ rate: 8 * MiB });
    const first = server.start(line.split(' '));
    await expect.poll(() => sizeOfPart(to)).toBeGreaterThan(8 * MiB);
    relay.cut();
    expect(await first.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('again to continue'),
    });
    expect(fs.readFileSync(join(to, 'big'), 'utf8')).toBe('old');

    const carried = async () => {
      const headers = { authorization: `Bearer ${server.adminToken()}` };
      const text = await (await fetch(`${server.httpUrl}/metrics`, { headers })).text();
      return [...text.matchAll(/^backdial_bytes_total\S* (\d+)/gm)].reduce(
        (sum, m) => sum + Number(m[1]),
        0,
      );
    };
    relay.set({ rate: Infinity });
    const before = await carried();
    expect((await run(`${line} --wait 20s`)).code).toBe(0);
    same(join(to, 'big'), bytes);
    expect(partsIn(to)).toEqual([]);
    // A file that is already there is not sent at all.
    expect((await run(line)).code).toBe(0);
    expect((await carried()) - before).toBeLessThan(17 * MiB);
  });

  it('with --wait goes on by itself, and starts again if the file has changed', async () => {
    const { server, relay, cwd, content } = await startDevice(['--resume', 'none']);
    const [before, after] = [randomBytes(12 * MiB), randomBytes(12 * MiB)];
    writeTree({ big: before, next: after }, cwd);
    relay.set({ rate: 4 * MiB });
    const copying = server.start(['cp', 'big', 'kiosk:content/', '--wait', '30s']);
    await expect.poll(() => sizeOfPart(content)).toBeGreaterThan(2 * MiB);
    fs.renameSync(join(cwd, 'next'), join(cwd, 'big'));
    relay.cut();
    relay.set({ rate: Infinity });
    expect(await copying.exited).toMatchObject({ code: 0, stderr: '' });
    same(join(content, 'big'), after);
  });

  it('leaves the old file, and no part, when the disk takes no more', async () => {
    const command = ['sh', '-c', 'ulimit -f 4096; exec "$@"', 'sh', process.execPath, BIN];
    const { run, cwd, content } = await startDevice([], { command });
    writeTree({ big: randomBytes(40 * MiB), small: 'fits' }, cwd);
    writeTree({ big: 'old' }, content);
    const { code, stderr } = await run('cp big small kiosk:content/');
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/content.big: the file is larger than/),
    ]);
    expect(readTree(content)).toEqual({ big: 'old', small: 'fits' });
  });

  it('copies to and from many devices, and reports those that are offline', async () => {
    const server = await startCliServer();
    const roots = { a: tempFolder(), 'b/../c:1': tempFolder() };
    for (const [id, root] of Object.entries(roots)) {
      await server.addDevice(id, { tags: ['lobby'], folders: offerFolders(root) });
    }
    await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'off', tags: ['lobby'] });
    writeTree({ video: 'frames' }, server.cwd);
    const up = await server.run(['cp', 'video', ':content/', '--tag', 'lobby']);
    expect(up.stdout.split('\n').sort()).toEqual(['', 'a: 1 file, 6 B', 'b/../c:1: 1 file, 6 B']);
    expect([up.code, up.stderr]).toEqual([
      1,
      expect.stringContaining('2 succeeded, 0 failed, 1 offline'),
    ]);
    await server.run(['cp', ':logs/video', 'back', '--all']);
    const expected = { 'a/video': 'frames', 'b%2F..%2Fc%3A1/video': 'frames' };
    expect(readTree(join(server.cwd, 'back'))).toEqual(expected);
  });

  it('shows progress on a terminal', async () => {
    const { server, relay, cwd } = await startDevice();
    writeTree({ big: randomBytes(8 * MiB) }, cwd);
    relay.set({ rate: MiB });
    const copying = server.start(['cp', 'big', 'kiosk:content/'], {
      terminal: true,
      env: { TERM: 'xterm' },
    });
    await copying.until(() => /of 8.0 MiB \(\d+%\)/.test(copying.stdout));
    relay.set({ rate: Infinity });
    expect((await copying.exited).code).toBe(0);
  });
});

it('backdial ls lists folders and entries, as text', async () => {
  const { run, logs } = await startDevice();
  writeTree(
    {
      '\x1b[2Jodd': '',
      ...Object.fromEntries(Array.from({ length: 600 }, (_, n) => [`many/${n}`, ''])),
    },
    logs,
  );
  const [folders, top, many, one] = await Promise.all(
    ['kiosk', 'kiosk:logs', 'kiosk:logs/many --json', 'kiosk:logs/a.txt --json'].map((words) =>
      run(`ls ${words}`),
    ),
  );
  expect(folders.stdout).toMatch(/^logs +read only\ncontent +read and write\n$/);
  expect(top.stdout).toMatch(/3 B +a\.txt\n.*sub\/\n/s);
  expect(top.stdout).not.toContain('\x1b');
  expect(JSON.parse(many.stdout).map(({ name }) => Number(name))).toEqual([...Array(600).keys()]);
  expect(JSON.parse(one.stdout)).toMatchObject([{ name: 'a.txt', type: 'file', size: 3 }]);
});

describeWithRelease('an agent of 0.1.0', () => {
  it('is said to be too old for files and a shell', async () => {
    const server = await startCliServer();
    const { token } = await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'old' });
    const agent = (await importRelease()).createAgent({ url: server.url, token, proxy: false });
    onTestFinished(() => agent.destroy());
    await agent.start();
    for (const line of ['cp old:logs/a .', 'ls old:logs', 'shell old']) {
      const { stderr } = await server.run(line.split(' '));
      expect(stderr).toMatch(/the agent "old" is too old .*upgrade it \(UNSUPPORTED\)/);
    }
  });
});
