import { expect, it } from 'vitest';
import { readPage } from '../support/code-blocks.js';

it("the manual's systemd units never give up, and signal only the main process", () => {
  const units = [...readPage('docs/deploy.md').matchAll(/\[Unit\]([^]*?)\[Service\]([^]*?)```/g)];
  expect(units).toHaveLength(2);
  for (const [, unit, service] of units) {
    expect(unit).toMatch(/^StartLimitIntervalSec=0$/m);
    expect(service).toMatch(/^Restart=always\nRestartSec=\d+\nKillMode=mixed$/m);
  }
});
