// dist/backdial-agent.mjs, copied to a folder that has no packages.
import { copyFileSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { runCli, startCliServer } from '../support/cli.js';
import { tempFolder } from '../support/folder.js';
import { testSingleFileAgent } from '../support/single-file-agent.js';
import { BUNDLE } from '../support/standalone.js';

function copyOfBundle() {
  const file = join(tempFolder(), 'backdial-agent.mjs');
  copyFileSync(BUNDLE, file);
  return [process.execPath, file];
}

testSingleFileAgent(copyOfBundle);

test('is under 500 kB, with the licences of what it holds', () => {
  expect(statSync(BUNDLE).size).toBeLessThan(500_000);
  const text = readFileSync(BUNDLE, 'utf8');
  for (const name of ['backdial', 'commander', 'socks', 'yaml']) {
    expect(text).toMatch(new RegExp(`^${name} [\\d.]+\n\n.`, 'm'));
  }
});

test.each([[['server']], [['call', 'kiosk-1', '--tag', 'a']]])(
  'says what to use instead for %j',
  async (args) => {
    const { code, stderr } = await runCli(args, { command: copyOfBundle() });
    expect(code).toBe(2);
    expect(stderr).toContain(`for "${args[0]}", use the backdial executable or the npm package`);
  },
);

test('does not run a package that lies beside it', async () => {
  const command = copyOfBundle();
  const planted = join(dirname(command[1]), 'node_modules', 'bufferutil');
  mkdirSync(planted, { recursive: true });
  writeFileSync(join(planted, 'index.js'), 'process.exit(99);');
  const server = await startCliServer();
  const agent = await server.startAgent('kiosk-1', ['--command', 'many=seq 20000'], { command });
  expect((await server.run(['call', 'kiosk-1', 'many'])).stdout).toMatch(/\n20000\n$/);
  expect((await agent.stop()).code).toBe(0);
});
