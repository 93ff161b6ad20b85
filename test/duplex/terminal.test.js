// Terminals: `backdial shell` under tmux, and programs that declare `terminal`.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, it, onTestFinished, vi } from 'vitest';
import { connect } from '../../dist/index.js';
import { BIN, startCliAgent, startCliServer } from '../support/cli.js';
import { failure } from '../support/link.js';
import { isRunning } from '../support/processes.js';
import { startRelay } from '../support/relay.js';
import { describeWith } from '../support/system.js';
import { startTmux } from '../support/tmux.js';

const terminal = { columns: 100, rows: 30 };
const onTerminal = (script) => ({ run: ['sh', '-c', script], terminal: true });
const gone = (pid) => vi.waitFor(() => expect(isRunning(pid)).toBe(false), { timeout: 20_000 });

/** The agent dials through `relay`, and has the server's folder for its home. */
async function startDevice(settings) {
  const server = await startCliServer(['--audit', 'audit.log']);
  const relay = await startRelay(server.url);
  onTestFinished(() => relay.close());
  const { cwd } = server;
  const config = join(cwd, 'agent.json');
  writeFileSync(config, JSON.stringify(settings));
  writeFileSync(join(cwd, '.profile'), "PS1='device$ '");
  const { token } = await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'kiosk' });
  const env = { BACKDIAL_TOKEN: token, HOME: cwd, SHELL: '/bin/bash', LANG: undefined };
  const agent = await startCliAgent([relay.url, '--id', 'kiosk', '--config', config], { env });
  return { server, relay, agent, config, token, cwd };
}

describeWith(['tmux', 'vi', 'top', 'bash'], 'backdial shell', () => {
  it('runs full-screen programs, outlives a cut, and gives the terminal back', async () => {
    const { relay, agent, token, cwd } = await startDevice({ shell: true });
    const { tmux, type, press, shows } = await startTmux(cwd, { NODE: process.execPath, BIN });
    const session =
      '"$NODE" "$BIN" shell kiosk; echo "code $?"; stty -g | cmp - modes && echo same';
    await type(`stty -g > modes; s() { clear; ${session}; }; s`);
    await shows(/^device\$/m);

    await type(String.raw`env > env.txt; printf '\033[31mr\303\251d\033[0m\n'; stty size`);
    await shows(/\[31mréd.*\n.*24 80/, '-e');
    expect(readFileSync(join(cwd, 'env.txt'), 'utf8')).not.toContain(token);

    // A bare line feed moves straight down.
    await type(String.raw`stty -opost; printf 'ab\ncd\r\n'; stty opost`);
    await shows(/^ab\n {2}cd$/m);

    await type('clear; sh -c "echo asleep; exec sleep 600"');
    await shows(/^asleep$/m);
    await press('C-c');
    await shows(/\^C\ndevice\$/);

    await type('vi note.txt');
    await shows(/^~\n~\n~/m);
    await press('i', 'secret 日本', 'Escape');
    await shows(/^secret 日本$/m);
    relay.cut();
    await type(':wq');
    await shows(/^device\$ ?\n*$(?![^])/m);
    expect(readFileSync(join(cwd, 'note.txt'), 'utf8')).toBe('secret 日本\n');
    expect(agent.log.filter(({ message }) => message === 'connected')).toHaveLength(1);

    await tmux('resize-window', '-x', 100, '-y', 30);
    await type('until [ "$(stty size)" = "30 100" ]; do sleep 0.1; done; top');
    await shows(/PID +USER/);
    await press('q');
    await shows(/^device\$ ?\n*$(?![^])/m);
    await type('exit 4');
    await shows(/code 4\nsame/);

    // The second session hangs inside a full-screen program.
    await type('s');
    await shows(/^device\$ ?\n*$(?![^])/m);
    await type(`sh -c 'echo $$ > pid; exec vi'`);
    await shows(/^~\n~\n~/m);
    relay.stall();
    await press('Enter', '~', '.');
    await shows(/you left the session.*\ncode 255\nsame/);
    expect(await tmux('display', '-p', '#{alternate_on} #{keypad_cursor_flag}')).toBe('0 0\n');
    relay.resume();
    await gone(readFileSync(join(cwd, 'pid'), 'utf8').trim());

    const audit = readFileSync(join(cwd, 'audit.log'), 'utf8');
    const lines = audit.split('\n').filter((line) => line.includes('"shell"'));
    const outcomes = lines.map((line) => JSON.parse(line).outcome);
    expect(outcomes).toEqual(['open', 'ok', 'open', 'ABORTED']);
    expect(audit + agent.stderr).not.toMatch(/secret|note\.txt/);
  }, 120_000);
});

it('gives a terminal to the programs that declare one, and a shell only while it is on', async () => {
  const commands = {
    count: onTerminal('stty size; seq 50000; exit 3'),
    deaf: onTerminal('stty raw -echo; echo ready; exec sleep 600'),
    files: { run: ['ls', '-l', '/proc/self/fd/'] },
    missing: { run: ['no-such-program'], terminal: true },
  };
  const { server, agent, config } = await startDevice({ commands });
  const client = await connect(server.url, { token: server.adminToken() });
  onTestFinished(() => client.destroy());
  const kiosk = client.dialer('kiosk');

  const count = await kiosk.spawn('count', { terminal });
  const numbers = Array.from({ length: 50_000 }, (_, at) => `${at + 1}\r\n`).join('');
  expect((await text(count.stdout)) === `30 100\r\n${numbers}`).toBe(true);
  expect(await count.exited).toEqual({ exitCode: 3 });

  // Input that is never read blocks neither the agent nor a signal.
  const deaf = await kiosk.spawn('deaf', { terminal });
  await new Promise((resolve) => deaf.stdout.once('data', resolve));
  deaf.stdin.write(Buffer.alloc(1024 * 1024, 'x'));
  const files = await kiosk.spawn('files', { terminal });
  expect(files.terminal).toBe(false);
  expect(await text(files.stdout)).not.toMatch(/ptmx|pts/);
  deaf.kill('SIGKILL');
  expect(await deaf.exited).toEqual({ exitCode: null, signal: 'SIGKILL' });

  expect((await failure(kiosk.spawn('missing', { terminal }))).message).toMatch(/no such program/);
  const shell = () => server.run(['shell', 'kiosk'], { input: 'echo "$((6 * 7))"; exit 5' });
  expect(await shell()).toMatchObject({ code: 255, stderr: expect.stringMatching(/with --shell/) });
  writeFileSync(config, JSON.stringify({ shell: true }));
  agent.child.kill('SIGHUP');
  await agent.logged('reloaded');
  expect(await shell()).toMatchObject({ code: 5, stdout: '42\n' });
  expect((await kiosk.describe()).commands).toMatchObject([{ name: 'shell', terminal: true }]);
});
