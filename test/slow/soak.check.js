import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { it } from 'vitest';
import { describeWith } from '../support/system.js';

const RUN = fileURLToPath(new URL('../soak/run.js', import.meta.url));

async function soak({ expect, onTestFinished }, ...flags) {
  const child = spawn(process.execPath, [RUN, '--duration=1s', '--seed=1', ...flags]);
  onTestFinished(() => child.kill());
  const ended = [text(child.stdout), text(child.stderr), once(child, 'close')];
  const [stdout, stderr, [code]] = await Promise.all(ended);
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

// They run side by side, since the first mostly waits for its faults to pass.
describeWith(['ps'], 'the soak', () => {
  const options = { concurrent: true, timeout: 400_000 };

  it('passes one round of every fault', options, async (test) => {
    const output = await soak(test, '--only=faults', '--agents=32');
    test.expect(output).toMatch(/server killed [1-9][^]*outlived a cut: [1-9][^]*\npassed\n$/);
  });

  it('passes one round of every way in which a token can be greedy', options, async (test) => {
    test.expect(await soak(test, '--only=greed')).toMatch(/tried [1-9]\d* mixes[^]*\npassed\n$/);
  });
});
