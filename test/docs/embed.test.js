import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { runCli } from '../support/cli.js';
import { codeBlocks, promisedOutput, readPage } from '../support/code-blocks.js';
import { tempFolder } from '../support/folder.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const GUIDE = 'docs/guides/embed.md';

it(`${GUIDE} works as typed, on a free port`, async () => {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(root, join(cwd, 'node_modules/backdial'));
  const code = codeBlocks(GUIDE, 'js').join('\n');
  writeFileSync(join(cwd, 'app.mjs'), `${code.replace('3000', '0')}console.log(url);`);
  const app = spawn(process.execPath, ['app.mjs'], { cwd, stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => void app.kill('SIGKILL'));
  const lines = createInterface(app.stdout)[Symbol.asyncIterator]();
  expect(`${(await lines.next()).value}\n`).toBe(promisedOutput(code));
  const { port } = new URL((await lines.next()).value);

  const [, ...args] = codeBlocks(GUIDE, 'sh')[0].replace('3000', port).trim().split(' ');
  expect((await runCli(args, { cwd })).stdout).toContain('reloaded');
  app.kill('SIGINT');
  expect(await once(app, 'exit')).toEqual([0, null]);
});

it('examples/embed.js prints what it says', async () => {
  const output = await promisify(execFile)(process.execPath, ['examples/embed.js'], { cwd: root });
  expect(output).toEqual({ stdout: promisedOutput(readPage('examples/embed.js')), stderr: '' });
});
