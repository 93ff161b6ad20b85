import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { expect, it, onTestFinished } from 'vitest';
import { describeWith } from '../support/system.js';

const RUN = fileURLToPath(new URL('run.js', import.meta.url));

async function soak(...flags) {
  const child = spawn(process.execPath, [RUN, '--duration=1s', '--seed=1', ...flags]);
  onTestFinished(() => child.kill());
  const ended = [text(child.stdout), text(child.stderr), once(child, 'close')];
  const [stdout, stderr, [code]] = await Promise.all(ended);
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

describeWith(['ps'], 'the soak', () => {
  it('passes one round of every fault', { timeout: 400_000 }, async () => {
    expect(await soak('--only=faults', '--agents=32')).toMatch(
      /server killed [1-9][^]*\npassed\n$/,
    );
  });

  it(
    'passes one round of every way in which a token can be greedy',
    { timeout: 400_000 },
    async () => {
      expect(await soak('--only=greed')).toMatch(/tried [1-9]\d* mixes[^]*\npassed\n$/);
    },
  );
});
