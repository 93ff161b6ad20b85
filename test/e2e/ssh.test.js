import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { BIN, cleanEnvironment, startCliServer } from '../support/cli.js';
import { codeBlocks } from '../support/code-blocks.js';
import { startSshd } from '../support/sshd.js';
import { describeWith } from '../support/system.js';

/** A server and a device that exposes sshd, with the ssh_config that the manual shows. */
async function startSite() {
  const [sshd, server] = await Promise.all([
    startSshd(),
    startCliServer(['--publish', '0=kiosk-1/ssh']),
  ]);
  const agent = await server.addDevice('kiosk-1', { services: { ssh: sshd.port } });
  const { cwd } = server;
  const [shown] = codeBlocks('docs/guides/ssh.md', 'ssh-config');
  writeFileSync(join(cwd, 'operator.yaml'), 'data: backdial-data\n');
  const proxied = shown
    .replace('backdial', `"${process.execPath}" "${BIN}"`)
    .replace('~/.config/backdial/', '');
  writeFileSync(join(cwd, 'config'), `${sshd.clientConfig}\n${proxied}`);
  const run = (program, ...words) => {
    let child;
    const done = new Promise((resolve) => {
      const options = { cwd, env: cleanEnvironment(), encoding: 'latin1', maxBuffer: Infinity };
      child = execFile(program, ['-F', 'config', ...words], options, (error, stdout, stderr) =>
        resolve({ code: error?.code ?? 0, stdout, stderr }),
      );
    });
    onTestFinished(() => (child.kill(), done));
    return Object.assign(done, { child });
  };
  const [, port] = (await server.logged('published')).listen.split(':');
  return { run, cwd, agent, port };
}

describeWith(['sshd', 'ssh', 'scp', 'ssh-keygen'], 'OpenSSH', () => {
  it.each([
    ['a ProxyCommand', () => ['kiosk-1', []]],
    ['a published port', (port) => ['127.0.0.1', ['-o', `Port=${port}`]]],
  ])('runs commands, copies files and notices a lost link, through %s', async (_name, route) => {
    const { run, cwd, agent, port } = await startSite();
    const [host, flags] = route(port);
    const bytes = randomBytes(4 << 20);
    writeFileSync(join(cwd, 'original'), bytes);

    const counting = run('ssh', ...flags, host, 'wc -c; exit 7');
    counting.child.stdin.end(bytes);
    const waiting = run('ssh', ...flags, host, 'echo ready; cat');
    const ready = once(waiting.child.stdout, 'data');
    const sent = await run('scp', ...flags, 'original', `${host}:${cwd}/there`);
    const fetched = await run('scp', ...flags, `${host}:${cwd}/there`, 'back');

    for (const copy of [sent, fetched]) expect(copy).toEqual({ code: 0, stdout: '', stderr: '' });
    expect(readFileSync(join(cwd, 'back')).equals(bytes)).toBe(true);
    expect(await counting).toEqual({
      code: 7,
      stdout: expect.stringContaining(String(bytes.length)),
      stderr: '',
    });
    await ready;
    agent.destroy();
    expect((await waiting).code).toBe(255);
  });
});
