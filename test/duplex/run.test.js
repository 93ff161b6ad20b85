// `backdial run`, with real programs.
import { randomBytes } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { isRunning } from '../support/processes.js';

const sh = (script, more) => ({ run: ['sh', '-c', script], ...more });

async function startDevice(commands) {
  const server = await startCliServer();
  const config = join(server.cwd, 'agent.json');
  writeFileSync(config, JSON.stringify({ commands }));
  const agent = await server.startAgent('kiosk', ['--config', config]);
  return { server, agent };
}

const firstLine = (cli) => cli.until(() => /^(.*)\n/.exec(cli.stdout)?.[1]);
const gone = (pid) => vi.waitFor(() => expect(isRunning(pid)).toBe(false), { timeout: 20_000 });

it('joins the streams and the exit code of a program to its own', async () => {
  const { server } = await startDevice({
    copy: sh('cat; echo done > /dev/stderr; exit 7'),
    early: sh('echo bye'),
    missing: { run: ['no-such-program'] },
    slow: sh('echo begun; sleep 60', { timeout: '500ms' }),
  });
  const input = randomBytes(20 * 1024 * 1024);
  const [copy, early, missing, slow] = await Promise.all(
    ['copy', 'early', 'missing', 'slow'].map((name) =>
      server.run(['run', 'kiosk', name], { input }),
    ),
  );
  expect(copy).toMatchObject({ code: 7, stderr: 'done\n' });
  expect(copy.bytes.equals(input)).toBe(true);
  expect(early).toMatchObject({ code: 0, stdout: 'bye\n', stderr: '' });
  expect(missing).toMatchObject({ code: 255, stderr: expect.stringMatching(/no such program/) });
  expect(slow).toMatchObject({
    code: 255,
    stderr: expect.stringMatching(/on the device.*TIMEOUT/),
  });
});

it('passes signals on, and ends the process group when either end goes', async () => {
  const { server, agent } = await startDevice({
    deaf: sh('trap "echo caught; exit 9" INT; echo ready; while :; do sleep 0.1; done'),
    save: sh('sleep 60 & echo $!; trap "" TERM; cat > /dev/null && touch saved'),
    yes: sh('echo $$; exec yes'),
  });
  const [deaf, save, yes, cut] = ['deaf', 'save', 'yes', 'save'].map((name) =>
    server.start(['run', 'kiosk', name]),
  );
  deaf.child.stdin.write(Buffer.alloc(8 * 1024 * 1024));

  const writer = await firstLine(yes);
  yes.child.stdout.destroy();
  expect((await yes.exited).code).toBe(141);
  await gone(writer);

  await firstLine(deaf);
  expect(await deaf.stop('SIGINT')).toMatchObject({ code: 9, stdout: 'ready\ncaught\n' });

  const background = await firstLine(save);
  expect((await save.stop('SIGHUP')).code).toBe(129);
  await gone(background);

  await firstLine(cut);
  await agent.stop();
  expect(await cut.exited).toMatchObject({ code: 255, stderr: expect.stringMatching(/unknown/) });
  expect(existsSync(join(server.cwd, 'saved'))).toBe(false);
});
