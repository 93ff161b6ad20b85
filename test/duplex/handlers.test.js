// dialer.spawn against handlers of the library's.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { describe, expect, it, vi } from 'vitest';
import { CommandError } from '../../dist/index.js';
import { aborted, deferred, failure, startLink, startServer } from '../support/link.js';
import { describeWithRelease, importRelease } from '../support/release.js';

const echo = { duplex: (_input, { stdin, stdout }) => pipeline(stdin, stdout) };
const idle = { duplex: (_input, { signal }) => aborted(signal) };

function* endless(counter) {
  for (const chunk = Buffer.alloc(64 * 1024); ; counter.bytes += chunk.length) yield chunk;
}

describe('a duplex handler', () => {
  it('carries more than any limit on a value, both ways at once', async () => {
    const limits = { inputBytes: 1024, resultBytes: 1024 };
    const { dialer } = await startLink({ commands: { echo }, limits }, { limits });
    const run = await dialer.spawn('echo');
    const sent = randomBytes(12 * 1024 * 1024);
    for (let at = 0; at < 3000; at++) run.stdin.write(sent.subarray(at, at + 1));
    run.stdin.write('');
    run.stdin.end(sent.subarray(3000));
    expect((await buffer(run.stdout)).equals(sent)).toBe(true);
    expect(await run.exited).toEqual({ exitCode: 0 });
  });

  it('takes an input, answers after a half-close, and gives its exit code', async () => {
    const duplex = async ({ prefix }, { stdin, stdout, stderr }) => {
      stdout.write(prefix + (await text(stdin)));
      stderr.write('done');
      return 3;
    };
    const { dialer } = await startLink({ commands: { tell: { duplex } } });
    const run = await dialer.spawn('tell', { input: { prefix: '> ' } });
    run.stdin.end('héllo');
    expect(await run.exited).toEqual({ exitCode: 3 });
    expect([await text(run.stdout), await text(run.stderr)]).toEqual(['> héllo', 'done']);
  });

  it('holds the sender back while it does not read, and still gets signals', async () => {
    const duplex = (_input, { onSignal, stdout, signal }) => {
      onSignal((name) => stdout.write(name));
      return aborted(signal);
    };
    const { dialer } = await startLink({ commands: { deaf: { duplex } } });
    const run = await dialer.spawn('deaf');
    const counter = { bytes: 0 };
    Readable.from(endless(counter), { objectMode: false }).pipe(run.stdin);
    for (let trip = 0; trip < 20; trip++) await dialer.ping();
    run.kill('SIGUSR2');
    expect(String(await once(run.stdout, 'data'))).toBe('SIGUSR2');
    expect(counter.bytes).toBeLessThan(1024 * 1024);
  });

  it('is held back while the caller does not read', async () => {
    const counter = { bytes: 0 };
    const duplex = (_input, { stdout }) => pipeline(endless(counter), stdout);
    const { dialer } = await startLink({ commands: { flood: { duplex } } });
    const run = await dialer.spawn('flood');
    for (let trip = 0; trip < 50; trip++) await dialer.ping();
    expect(counter.bytes).toBeLessThan(4 * 1024 * 1024);
    run.kill();
    run.stdout.resume();
    expect(await run.exited).toEqual({ exitCode: null, signal: 'SIGTERM' });
  });

  it('never takes a lost link for an end, on either side', async () => {
    const input = deferred();
    const duplex = (_input, { stdin, stdout }) => {
      stdout.write('half');
      return failure(text(stdin)).then(input.resolve);
    };
    const { dialer, agent } = await startLink({ commands: { cut: { duplex } } });
    const run = await dialer.spawn('cut');
    await dialer.ping();
    agent.destroy();
    expect(await failure(run.exited)).toMatchObject({ code: 'LINK_CLOSED' });
    expect(await input.promise).toMatchObject({ code: 'LINK_CLOSED' });
    const seen = [];
    run.stdout.on('data', (chunk) => seen.push(String(chunk)));
    expect(await failure(once(run.stdout, 'end'))).toMatchObject({ code: 'LINK_CLOSED' });
    expect(seen).toEqual(['half']);
  });

  it('sends its output before its failure, and hides the text of an exception', async () => {
    const failing = (error) => ({
      duplex(_input, { stderr }) {
        stderr.write('one ');
        stderr.write('two');
        throw error;
      },
    });
    const commands = { told: failing(new CommandError('no disk')), bug: failing(new Error('key')) };
    const { dialer } = await startLink({ commands });
    const run = await dialer.spawn('told');
    let seen = '';
    run.stderr.on('data', (chunk) => (seen += chunk));
    await failure(once(run.stderr, 'end'));
    expect([seen, (await failure(run.exited)).message]).toEqual(['one two', 'no disk']);
    expect((await failure((await dialer.spawn('bug')).exited)).message).toBe('internal error');
  });

  it("keeps the device's timeout and concurrency, and the caller's signal and timeout", async () => {
    const commands = { brief: { ...idle, timeout: 50 }, single: { ...idle, concurrency: 1 } };
    const { dialer } = await startLink({ commands });
    const exitOf = (name, options) => dialer.spawn(name, options).then((run) => run.exited);
    expect((await failure(exitOf('brief'))).message).toMatch(/timed out on the device/);
    const stop = new AbortController();
    const first = await dialer.spawn('single', { signal: stop.signal });
    expect(await failure(dialer.spawn('single'))).toMatchObject({ code: 'LIMIT_EXCEEDED' });
    stop.abort();
    expect(await failure(first.exited)).toMatchObject({ code: 'ABORTED' });
    await vi.waitFor(async () => {
      expect(await failure(exitOf('single', { timeout: 100 }))).toMatchObject({ code: 'TIMEOUT' });
    });
  });

  it('gets a terminal only if it declares one', async () => {
    const duplex = (_input, { terminal, onResize, stdout, stdin }) => {
      stdout.write(JSON.stringify(terminal ?? null));
      onResize((size) => stdout.write(JSON.stringify(size)));
      return text(stdin);
    };
    const commands = { plain: { duplex }, screen: { duplex, terminal: true } };
    const { dialer } = await startLink({ commands });
    const outcomeOf = async (name) => {
      const run = await dialer.spawn(name, { terminal: { columns: 80, rows: 24 } });
      run.resize({ columns: 9, rows: 7 });
      run.stdin.end();
      return [run.terminal, await text(run.stdout)];
    };
    expect(await outcomeOf('plain')).toEqual([false, 'null']);
    expect(await outcomeOf('screen')).toEqual([
      true,
      '{"columns":80,"rows":24}{"columns":9,"rows":7}',
    ]);
  });

  it('explains the wrong way to run a command, and bad options', async () => {
    const { dialer } = await startLink({ commands: { echo, plain: () => 1 } });
    expect((await failure(dialer.call('echo'))).message).toMatch(/use spawn/);
    expect((await failure(dialer.spawn('plain'))).message).toMatch(/call it instead/);
    for (const options of [
      { terminal: { columns: 0, rows: 1 } },
      { terminal: { columns: 1, rows: 1, type: '../x' } },
      { input: Buffer.from('x') },
    ]) {
      expect(await failure(dialer.spawn('echo', options))).toMatchObject({
        code: 'INVALID_OPTION',
      });
    }
    const run = await dialer.spawn('echo');
    expect(() => run.kill('SIGSEGV')).toThrow(/one of SIGHUP/);
  });
});

describeWithRelease('spawn, on an agent of 0.1.0', () => {
  it('says to upgrade the agent', async ({ onTestFinished }) => {
    const { server, url } = await startServer();
    const { createAgent } = await importRelease();
    const agent = createAgent({ url, id: 'old', commands: { shell: () => 1 } });
    onTestFinished(() => agent.destroy());
    await agent.start();
    expect(await failure(server.dialer('old').spawn('shell', { wait: 5000 }))).toMatchObject({
      code: 'UNSUPPORTED',
      message: expect.stringMatching(/the agent "old" is too old.*upgrade it/),
    });
  });
});
