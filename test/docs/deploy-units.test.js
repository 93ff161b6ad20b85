import { expect, it } from 'vitest';
import { runCli } from '../support/cli.js';
import { codeBlocks } from '../support/code-blocks.js';

const units = codeBlocks('docs/deploy.md', 'ini');

it("the manual's systemd units never give up, and signal only the main process", () => {
  expect(units).toHaveLength(2);
  for (const unit of units) {
    expect(unit).toMatch(/^StartLimitIntervalSec=0\n\n\[Service\]$/m);
    expect(unit).toMatch(/^Restart=always\nRestartSec=\d+\nKillMode=mixed$/m);
  }
});

it.runIf(process.platform === 'linux')('they are what service install prints', async () => {
  const withoutProgram = (unit) => unit.replace(/^ExecStart=.* (\w+ --config)/m, '$1').trim();
  for (const [at, role] of ['server', 'agent'].entries()) {
    const { stdout } = await runCli(['service', 'install', role, '--print']);
    expect(withoutProgram(stdout)).toBe(withoutProgram(units[at]));
  }
});
