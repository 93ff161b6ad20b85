// The installer, with the real executable.
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { buildStandalone } from '../support/standalone.js';

let built;
beforeAll(async () => {
  built = await buildStandalone();
});

test('an executable with --installer serves itself and the bundle that it holds', async () => {
  const options = { command: [built.executable], env: { PATH: '' } };
  const { httpUrl } = await startCliServer(['--installer'], options);
  for (const name of ['SHA256SUMS', 'backdial-agent.mjs', basename(built.executable)]) {
    const served = await (await fetch(`${httpUrl}/downloads/${name}`)).arrayBuffer();
    expect(readFileSync(join(built.folder, name)).equals(Buffer.from(served)), name).toBe(true);
  }
});
