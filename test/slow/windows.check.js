// The single-file agent on Node for Windows, under wine. One test does all the steps, because a
// new prefix takes seconds to make.
import { copyFileSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { batchCommandLine } from '../../dist/device/batch-file.js';
import { startCliServer } from '../support/cli.js';
import { describeWith } from '../support/system.js';
import { startWine } from '../support/wine.js';

const BUNDLE = new URL('../../dist/backdial-agent.mjs', import.meta.url);
const HOME = 'C:\\My Device';
const WORDS = ['a b', 'say "hi"', 'a&b', '"&echo x', 'a^b', 'a|b<c>(d)!OS!', 'C:\\a b\\', ''];
const PERCENTS = ['100%', '%OS%'];

/** The files of the device. `node` is the Windows path of node.exe. */
function deviceFiles(node) {
  const json = (...run) => ({ run, output: 'json' });
  // Wine's cmd.exe expands each line of a batch file twice, so no percent sign gets through one.
  // The command line that is made for a batch file is therefore given to an .exe instead.
  const line = batchCommandLine(node, ['words.cjs', ...PERCENTS]);
  const commands = {
    exe: json(node, 'words.cjs', ...WORDS, ...PERCENTS),
    batch: json('my words', ...WORDS),
    percents: json(node, 'cmd.cjs', ...line),
    copy: { run: [node, '-e', 'process.stdin.pipe(process.stdout)'] },
    fail: { run: ['fail.cmd'] },
    missing: { run: ['no-such-program'] },
    wait: { run: [node, 'wait.cjs'], output: 'lines' },
  };
  return {
    'agent.json': JSON.stringify({ commands }),
    'words.cjs': 'console.log(JSON.stringify(process.argv.slice(2)));',
    'my words.cmd': `@"${node}" "%~dp0words.cjs" %*\r\n`,
    'fail.cmd': '@echo no paper>&2\r\n@exit 3\r\n',
    'cmd.cjs': `const options = { windowsVerbatimArguments: true };
      const { stdout } = require('child_process').spawnSync('cmd', process.argv.slice(2), options);
      process.stdout.write(stdout);`,
    // A web server, which runs until it is ended.
    'wait.cjs': `const server = require('http').createServer((_, reply) => reply.end(process.platform));
      server.listen(0, '127.0.0.1', () => console.log(server.address().port));`,
  };
}

const get = (port) => fetch(`http://127.0.0.1:${port}`).then((reply) => reply.text());
const answers = (port) => get(port).then(Boolean, () => false);

describeWith(['wine', 'wineserver', 'node.exe'], 'the agent on Windows', () => {
  it('enrols, runs and cancels programs, and offers a service', { timeout: 240_000 }, async () => {
    const [wine, server] = await Promise.all([startWine(), startCliServer()]);
    const home = join(wine.drive, 'My Device');
    mkdirSync(home);
    copyFileSync(BUNDLE, join(home, 'agent.mjs'));
    for (const [name, text] of Object.entries(deviceFiles(wine.node))) {
      writeFileSync(join(home, name), text);
    }
    const startAgent = async (flags, env) => {
      const words = [`${HOME}\\agent.mjs`, 'agent', server.url, '--config', `${HOME}\\agent.json`];
      const agent = wine.start([wine.node, ...words, '--id', 'pc', ...flags], env);
      const settled = () => agent.child.exitCode !== null || agent.output().includes('"connected"');
      await expect.poll(settled, { timeout: 60_000 }).toBe(true);
      expect(agent.output()).toContain('"connected"');
      return agent;
    };
    const call = (...words) => server.run(['call', 'pc', ...words]);
    const result = async (name) => {
      const { stdout, stderr } = await call(name);
      expect(stderr).toBe('');
      return JSON.parse(stdout);
    };

    // Enrolment saves a credential in the user's local application data.
    const web = wine.start([wine.node, `${HOME}\\wait.cjs`]);
    const first = await startAgent([], { BACKDIAL_TOKEN: await server.createToken('--enroll') });
    first.child.kill('SIGINT');
    expect(await first.exited).toBe(0);
    const user = readdirSync(join(wine.drive, 'users')).find((name) => name !== 'Public');
    const state = join(wine.drive, 'users', user, 'AppData/Local/backdial');
    const saved = readdirSync(state);
    expect(saved).toEqual([expect.stringMatching(/^credential-\w+\.json$/)]);
    const credential = JSON.parse(readFileSync(join(state, saved[0]), 'utf8'));
    expect(credential).toMatchObject({ id: 'pc', credential: expect.stringMatching(/^bd_/) });
    expect(credential.pending).toBeUndefined();

    // The second start has no token.
    await expect.poll(web.output).toMatch(/\d\n/);
    await startAgent(['--expose', `web=${web.output().trim()}`]);

    expect(await result('exe')).toEqual([...WORDS, ...PERCENTS]);
    expect(await result('batch')).toEqual(WORDS);
    expect(await result('percents')).toEqual(PERCENTS);
    expect((await call('copy', '"grüß"')).stdout).toBe('"grüß"');
    expect((await call('fail')).stderr).toMatch(/exited with code 3: no paper/);
    expect((await call('missing')).stderr).toMatch(/cannot run .no-such-program.: .*PATH/);

    const request = 'GET / HTTP/1.0\r\n\r\n';
    const tunnel = server.start(['forward', 'pc', 'web', '--stdio']);
    tunnel.child.stdin.write(request);
    await tunnel.until(({ stdout }) => stdout.endsWith('\r\n\r\nwin32'));

    // Wine's taskkill refuses /t, so this shows that a program ends even if taskkill fails.
    const waiting = server.start(['call', 'pc', 'wait']);
    const port = await waiting.until(({ stdout }) => /(\d+)\D*\n/.exec(stdout)?.[1]);
    expect(await get(port)).toBe('win32');
    await waiting.stop('SIGINT');
    await expect.poll(() => answers(port)).toBe(false);
  });
});
