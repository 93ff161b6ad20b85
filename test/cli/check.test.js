import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { runCli, startCliServer } from '../support/cli.js';
import { tempFolder } from '../support/folder.js';

/** Every file below `folder`, with the time of its last change. A server renews its own lock. */
const listing = (folder) =>
  fs
    .readdirSync(folder, { recursive: true })
    .map((name) => [name, name.startsWith('lock-') || fs.statSync(join(folder, name)).mtimeMs]);

function folderWith(files) {
  const cwd = tempFolder();
  for (const [name, text] of Object.entries(files)) {
    fs.mkdirSync(join(cwd, name, '..'), { recursive: true });
    fs.writeFileSync(join(cwd, name), text, { mode: name.endsWith('.sh') ? 0o755 : 0o644 });
  }
  return cwd;
}

async function expectFault(words, cwd, ...causes) {
  const { code, stdout, stderr } = await runCli([...words.split(' '), '--check'], { cwd });
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  for (const cause of causes) expect(stderr.trim().split('\n').at(-1)).toContain(cause);
}

describe('--check', () => {
  it('passes beside a running server, and does not enrol, run a program or write', async () => {
    const server = await startCliServer();
    const { token } = await server.api('POST', '/v1/tokens', { kind: 'enroll' });
    const cwd = folderWith({ 'm.mjs': 'setInterval(() => {}, 1000); export const add = () => 1;' });
    const before = [listing(cwd), listing(server.data)];
    const words = ['--id', 'a', '--command', 'mark=touch ran', '--commands', 'm.mjs', '--check'];
    const env = { BACKDIAL_TOKEN: token };
    expect(await runCli(['agent', server.url, ...words], { cwd, env })).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('agent a is valid (commands: mark, add; services: none'),
      stderr: '',
    });
    for (const folder of [server.cwd, cwd]) {
      const result = await runCli(['server', '--listen', server.address, '--check'], {
        cwd: folder,
      });
      expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining(server.address) });
    }
    expect([listing(cwd), listing(server.data)]).toEqual(before);
  });

  it('names every program that could not be started', async () => {
    const cwd = folderWith({
      'a.yaml': 'commands: { a: no-such-program, b: ./plain, c: ./crlf.sh, d: ./odd.sh }',
      plain: '',
      'crlf.sh': '#!/bin/sh\r\n',
      'odd.sh': '#!/no/such\n',
    });
    const causes = ['no such program', 'make it executable', 'CRLF', 'interpreter "/no/such"'];
    await expectFault('agent 127.0.0.1:1 --config a.yaml', cwd, ...causes);
  });

  it('verifies the dates and keys of certificates', async () => {
    const cwd = tempFolder();
    const authority = createAuthority(cwd);
    authority.issue('good');
    fs.writeFileSync(join(cwd, 'old.crt'), authority.expired('old').cert);
    await expectFault('server --tls-cert old.crt --tls-key old.key', cwd, 'old.crt expired on Jan');
    await expectFault('agent 127.0.0.1:1 --cert good.crt --key ca.key', cwd, 'ca.key is not that');
    const words = 'server --tls-cert good.crt --tls-key good.key --client-ca ca.crt --check';
    expect((await runCli(words.split(' '), { cwd })).stdout).toContain('wss://');
  });

  it.each([
    ['agent 127.0.0.1:1 --commands m.mjs', { 'm.mjs': '{{' }, 'cannot load'],
    ['agent 127.0.0.1:1 --token-file t', {}, 'cannot read the token file'],
    ['agent 127.0.0.1:1 --credential-file c', { c: '{' }, 'is damaged'],
    ['server --trust-proxy nonsense', {}, 'nonsense'],
    ['server --data file/data', { file: '' }, 'not a folder'],
    ['server --audit missing/audit.log', {}, 'cannot write the audit log'],
    ['server --publish 9090=a/ssh', {}, 'the same port'],
    ['server --redis redis://127.0.0.1:1', {}, 'needs --advertise'],
    ['server --data d', { 'd/admin.token': 'x' }, 'does not hold a token'],
    ['server --data d', { 'd/tokens/a.json': '{"version":99}' }, 'from a later release'],
  ])('refuses %s with %j', (words, files, cause) => expectFault(words, folderWith(files), cause));
});
