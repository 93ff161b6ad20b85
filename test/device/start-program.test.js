import { existsSync, readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { startProgram } from '../../dist/device/start-program.js';

it.runIf(existsSync('/proc/self/fd'))('a start that is cancelled leaves no pipe open', async () => {
  const cancelledStart = () => {
    const starting = startProgram({ run: ['true'], cwd: '/' }, process.env, AbortSignal.abort());
    return expect(starting).rejects.toMatchObject({ name: 'AbortError' });
  };
  const open = () => readdirSync('/proc/self/fd').length;
  await cancelledStart();
  const before = open();
  for (let i = 0; i < 5; i++) await cancelledStart();
  await expect.poll(open).toBeLessThanOrEqual(before);
});
