import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { BackdialError, ERROR_CODES } from '../../dist/base/errors.js';
import { statusOf } from '../../dist/protocol/http.js';
import { createAuthority } from '../support/certificates.js';
import { cleanEnvironment } from '../support/cli.js';
import { codeBlocks, promisedOutput, readPage } from '../support/code-blocks.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { describeWith } from '../support/system.js';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Runs a program to its own end, and expects it to print what its comments promise. */
async function expectToPrint(code, file, { cwd, env } = {}) {
  const options = { cwd, env: cleanEnvironment(env), timeout: 50_000 };
  const output = await promisify(execFile)(process.execPath, [file], options);
  expect(output).toEqual({ stdout: promisedOutput(code), stderr: '' });
  expect(output.stdout).not.toBe('');
}

/** Runs all the examples of a page as one program, in a project that has the package. */
async function runPage(path, { cwd = tempFolder(), env } = {}) {
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(root, join(cwd, 'node_modules/backdial'));
  symlinkSync(join(root, 'node_modules/zod'), join(cwd, 'node_modules/zod'));
  const code = codeBlocks(path, 'js').join('\n');
  writeFileSync(join(cwd, 'page.mjs'), code);
  await expectToPrint(code, 'page.mjs', { cwd, env });
}

describeWith(['openssl'], 'docs/library.md', () => {
  it('has examples that print what they say', async () => {
    const cwd = tempFolder();
    const { issue } = createAuthority(cwd);
    for (const name of ['server', 'kiosk-7']) issue(name);
    const fleet = await startFleet();
    const commands = { greet: ({ name }) => `hola, ${name}` };
    await fleet.addAgent('kiosk-1', { tags: ['lobby'], commands });
    const env = { BACKDIAL_SERVER: fleet.url, BACKDIAL_TOKEN: fleet.admin };
    await runPage('docs/library.md', { cwd, env });
  });
});

describe('docs/errors.md', () => {
  it('has each code once, with its status, its cause and its remedy', () => {
    const row = /^\| `(\w+)` +\| (\d{3}) +\| \S[^|]+\| \S[^|]+\|$/gm;
    const rows = [...readPage('docs/errors.md').matchAll(row)];
    const real = ERROR_CODES.map((code) => `${code} ${statusOf(new BackdialError(code, ''))}`);
    expect(rows.map(([, code, status]) => `${code} ${status}`).sort()).toEqual(real.sort());
  });

  it('has an example that prints what it says', () => runPage('docs/errors.md'));
});

it.each(['echo', 'express', 'fan-out'])('examples/%s.js prints what it says', (name) => {
  const path = `examples/${name}.js`;
  return expectToPrint(readPage(path), join(root, path));
});
