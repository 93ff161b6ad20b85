// Programs that do not behave like echo.
import { mkdirSync, readFileSync, realpathSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { batchCommandLine, findOnWindows } from '../../dist/device/batch-file.js';
import { startCliAgent } from '../support/cli.js';
import { tempFolder } from '../support/folder.js';
import { startServer } from '../support/link.js';
import { isRunning } from '../support/processes.js';

const sh = (script, output = 'text') => ({ run: ['sh', '-c', script], output });

async function startDevice(commands, { folder = realpathSync(tempFolder()), env } = {}) {
  const { server, url } = await startServer();
  const config = join(folder, 'agent.json');
  writeFileSync(config, JSON.stringify({ commands }));
  const agent = await startCliAgent([url, '--id', 'd', '--config', config], { env });
  const device = server.dialer('d');
  const failure = (name) => device.call(name, undefined, { timeout: 10_000 }).catch((e) => e);
  return { agent, device, folder, failure };
}

function endLater(text) {
  const pid = Number.parseInt(text);
  onTestFinished(() => void (isRunning(pid) && process.kill(pid, 'SIGKILL')));
  return pid;
}

async function linesOf(items) {
  const lines = [];
  try {
    for await (const line of items) lines.push(line);
  } catch (error) {
    lines.push(error);
  }
  return lines;
}

describe('programs that start others', () => {
  it('answers when the program exits, and lets what it started live and print', async () => {
    const printer = 'until [ -e go ]; do sleep 0.05; done; seq 200000 && seq 200000 >&2 && >done';
    const { device, agent, folder, failure } = await startDevice({
      launch: { ...sh('sleep 60 & echo $!'), concurrency: 1 },
      stream: sh('sleep 60 & echo $!', 'lines'),
      fails: sh('sleep 60 & echo $!; exit 1'),
      printer: sh(`(${printer}) & echo $!`),
      flood: sh('yes >&2 & echo $!'),
    });
    const pids = [
      await device.call('launch', undefined, { timeout: 10_000 }),
      await device.call('launch'),
      ...(await linesOf(device.subscribe('stream'))),
      (await failure('fails')).details.stdout,
      await device.call('printer'),
    ].map(endLater);
    process.kill(endLater(await device.call('flood')));
    expect((await agent.stop()).code).toBe(0);
    expect(pids.map(isRunning)).toEqual([true, true, true, true, true]);
    writeFileSync(join(folder, 'go'), '');
    await expect.poll(() => readFileSync(join(folder, 'done'), 'utf8')).toBe('');
  });

  it('loses none of the output that came before the exit', async () => {
    const script = 'sleep 60 & echo $!; seq 30000';
    const { device } = await startDevice({ whole: sh(script), lines: sh(script, 'lines') });
    const whole = (await device.call('whole')).trimEnd().split('\n');
    for (const lines of [whole, await linesOf(device.subscribe('lines'))]) {
      endLater(lines[0]);
      expect([lines.length, lines.at(-1)]).toEqual([30_001, '30000']);
    }
  });
});

describe('programs that fail', () => {
  it('keeps the output, within a bound', async () => {
    const { device, failure } = await startDevice({
      inactive: sh('echo inactive; exit 3', 'bytes'),
      long: sh('yes é | tr -d "\\n" | head -c 100000; printf x; exit 1'),
      killed: sh('printf "a\\377"; kill -KILL $$'),
      prose: sh('echo hello', 'json'),
      unfinished: sh('printf "a\\r\\nb"; exit 2', 'lines'),
      closesEarly: sh('echo a; exec >&- 2>&-; sleep 0.1; exit 4'),
    });
    expect((await failure('inactive')).details).toEqual({
      exitCode: 3,
      stdout: 'inactive\n',
      stderr: '',
    });
    expect((await failure('long')).details).toMatchObject({
      stdout: `${'é'.repeat(8191)}x`,
      stdoutOmitted: 100_001 - 16_383,
    });
    expect((await failure('killed')).details).toMatchObject({
      signal: 'SIGKILL',
      stdout: 'a\ufffd',
    });
    expect((await failure('prose')).details.stdout).toBe('hello\n');
    expect((await failure('closesEarly')).details).toMatchObject({ exitCode: 4, stdout: 'a\n' });
    const [a, b, error] = await linesOf(device.subscribe('unfinished'));
    expect([a, b, error.details]).toEqual(['a', 'b', { exitCode: 2, stderr: '' }]);
  });

  it('names the reason why one cannot start', async () => {
    const folder = realpathSync(tempFolder());
    mkdirSync(join(folder, 'gone'));
    writeFileSync(join(folder, 'plain'), '#!/bin/sh\n');
    writeFileSync(join(folder, 'orphan'), '#!/no/python -u\n', { mode: 0o755 });
    writeFileSync(join(folder, 'crlf'), '#!/bin/sh\r\necho\r\n', { mode: 0o755 });
    const cases = {
      noFolder: [{ run: 'pwd', cwd: 'gone' }, 'the folder that it runs in (cwd) is missing'],
      plain: ['./plain', 'make it executable'],
      orphan: ['./orphan', 'its interpreter "/no/python" is missing'],
      onPath: [{ run: 'orphan', env: { PATH: folder } }, 'its interpreter "/no/python"'],
      crlf: ['./crlf', 'Windows line endings'],
      folder: [folder, 'it is a folder'],
      belowFile: ['./plain/x', 'ENOTDIR'],
      tooLong: [['echo', 'x'.repeat(3_000_000)], 'E2BIG'],
    };
    const commands = Object.entries(cases).map(([name, [spec]]) => [name, spec]);
    const { failure } = await startDevice(Object.fromEntries(commands), { folder });
    rmdirSync(join(folder, 'gone'));
    for (const [name, [, reason]] of Object.entries(cases)) {
      expect((await failure(name)).message, name).toContain(reason);
    }
  });
});

describe('what a program is given', () => {
  it('may print while it cleans up after SIGTERM', async () => {
    const script =
      'trap "seq 100000 && echo bye >&2 && >clean; exit" TERM; echo up; sleep 60 & wait';
    const { device, folder } = await startDevice({ tidy: sh(script, 'lines') });
    const lines = device.subscribe('tidy');
    await lines.next();
    await lines.return();
    await expect.poll(() => readFileSync(join(folder, 'clean'), 'utf8')).toBe('');
  });

  it('can open /dev/stdin, /dev/stdout and /dev/stderr, and finds its folder in PWD', async () => {
    const { device, folder } = await startDevice({
      byName: sh('echo note >/dev/stderr && cat /dev/stdin >/dev/stdout'),
      where: { run: 'printenv PWD', output: 'text' },
    });
    expect(await device.call('byName', [1])).toBe('[1]');
    expect(await device.call('byName')).toBe('');
    expect(await device.call('where')).toBe(`${folder}\n`);
  });
});

describe('batch files on Windows', () => {
  it.each([
    ['plain', 'plain'],
    ['C:\\dir\\', 'C:\\dir\\'],
    ['', '""'],
    ['two words', '"two words"'],
    ['a&b|c>d^(e)!f!', '"a&b|c>d^(e)!f!"'],
    ['a=b,c;d', '"a=b,c;d"'],
    ['say "hi" & go', '"say ""hi"" & go"'],
    ['C:\\my dir\\', '"C:\\my dir\\\\"'],
    ['%PATH%', '"%%cd:~,%PATH%%cd:~,%"'],
  ])('passes %j as one word', (word, written) => {
    expect(batchCommandLine('C:\\My Tools\\go.cmd', [word]).join(' ')).toBe(
      `/d /e:on /v:off /s /c ""C:\\My Tools\\go.cmd" ${written}"`,
    );
  });

  it('refuses a line break, which cmd.exe cannot pass on', () => {
    expect(() => batchCommandLine('go.cmd', ['a\nb'])).toThrow('line break');
  });

  it('finds a program in its folder and on the PATH, with or without its ending', () => {
    const files = ['C:\\work\\go.bat', 'C:\\node\\npm', 'C:\\node\\npm.cmd', 'C:\\bin\\npm.bat'];
    files.push('C:\\node\\tool.cmd', 'C:\\bin\\tool.exe');
    const find = (name) =>
      findOnWindows(name, 'C:\\work', '"C:\\node";C:\\bin', (path) => files.includes(path));
    expect(['go', './go.bat', 'npm', 'tool', 'none', '.\\npm'].map(find)).toEqual([
      'C:\\work\\go.bat',
      'C:\\work\\go.bat',
      'C:\\node\\npm.cmd',
      'C:\\bin\\tool.exe',
      undefined,
      undefined,
    ]);
  });
});
