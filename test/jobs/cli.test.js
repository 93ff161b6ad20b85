import { CommandError } from 'backdial';
import { expect, it } from 'vitest';
import { startCliServer } from '../support/cli.js';

it('call --queue makes a job, and jobs shows, follows, retries and cancels it', async () => {
  const server = await startCliServer();
  const run = (line) => server.run(line.split(' '));
  let paper = 0;
  const print = (input) => {
    if (paper++ === 0) throw new CommandError('no \x1b[2Jpaper');
    return input;
  };
  await server.addDevice('a', { tags: ['lobby'], commands: { print } });
  const { token } = await server.api('POST', '/v1/tokens', {
    kind: 'agent',
    agent: 'b',
    tags: ['lobby'],
  });
  const made = await run(
    'call --tag lobby print {"n":1} --queue 7d --concurrency 5 --max-failures 3',
  );
  expect(made).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^[\da-f]{16}\n$/),
    stderr: '',
  });
  const id = made.stdout.trim();
  const following = server.start(['jobs', id, '--follow']);
  await following.until(({ stderr }) => stderr.includes('1 queued, 1 failed'));
  expect((await run('jobs')).stdout).toMatch(
    new RegExp(`${id} +print +active .* 1 queued, 1 failed`),
  );
  await server.addDevice('b', { token, commands: { print } });
  const { code, stdout } = await following.exited;
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/\na +failed +no \\.*paper.*\nb +succeeded +{"n":1}\n$/),
  ]);

  expect((await run(`jobs retry ${id}`)).stderr).toContain('queued again for 1 device');
  const again = await run(`jobs ${id} --follow --json`);
  expect([again.code, JSON.parse(again.stdout)]).toMatchObject([
    0,
    {
      state: 'succeeded',
      concurrency: 5,
      maxFailures: 3,
      outcomes: [{ result: { n: 1 } }, { id: 'b' }],
    },
  ]);

  await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'off' });
  const waiting = (await run('call off print --queue 1h')).stdout.trim();
  expect((await run(`jobs cancel ${waiting}`)).stderr).toContain('cancelled (1 cancelled)');
  const slips = [
    'call a print --max-failures 1',
    'call a print --queue never',
    'jobs --follow',
    'jobs 123',
  ];
  const codes = (await Promise.all(slips.map(run))).map((result) => result.code);
  expect(codes).toEqual([2, 2, 2, 1]);
});
