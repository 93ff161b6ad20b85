import { once } from 'node:events';
import { expect, it } from 'vitest';
import { startCliServer } from '../support/cli.js';

const tags = ['lobby'];

it('call --follow merges lines as they come, past devices that stall, fail or are offline', async () => {
  const server = await startCliServer();
  const program = (script) => ['--command', `logs=sh -c "${script}"`];
  let cancelled;
  await Promise.all([
    server.startAgent('live', program('echo one; echo warning >&2; sleep 600'), { tags }),
    server.startAgent('broken', program('printf half; exit 3'), { tags }),
    server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'off', tags }),
    server.addDevice('stalled', { tags, commands: { logs: () => new Promise(() => {}) } }),
    server.addDevice('forger', {
      tags,
      commands: {
        async *logs(_input, { signal }) {
          yield 'two\nlive: forged\x1b[2J';
          await (cancelled = once(signal, 'abort'));
        },
      },
    }),
  ]);
  const following = server.start(['call', '--tag', 'lobby', 'logs', '--follow']);
  await following.until(({ stdout, stderr }) => (stdout + stderr).split('\n').length === 8);
  expect(following.stdout.split('\n').sort()).toEqual([
    '',
    'broken: half',
    expect.stringMatching(/^forger: live: forged\\/),
    'forger: two',
    'live: one',
  ]);
  expect(following.stderr.split('\n').sort()).toEqual([
    '',
    'broken: the program exited with code 3 (COMMAND_FAILED)',
    'live: warning',
    expect.stringMatching(/^off: .*AGENT_OFFLINE/),
  ]);
  expect((await following.stop('SIGINT')).code).toBe(130);
  await cancelled;
});

it('call --follow --json ends with the commands, and gives a program its input', async () => {
  const server = await startCliServer();
  await server.startAgent('a', ['--command', 'echo=cat']);
  await server.addDevice('b', { commands: { echo: (input) => input } });
  const { code, stdout, stderr } = await server.run([
    'call',
    '--all',
    'echo',
    '[1]',
    '--follow',
    '--json',
  ]);
  expect(stdout.trim().split('\n').sort().map(JSON.parse)).toEqual([
    { id: 'a', ok: true, result: '[1]' },
    { id: 'b', ok: true, result: [1] },
  ]);
  expect([code, stderr]).toEqual([0, '2 devices: 2 succeeded, 0 failed, 0 offline\n']);
});
