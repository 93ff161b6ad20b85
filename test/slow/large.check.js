// Five gigabytes through `run` and `cp`, with the agent's memory watched.
import { readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { expect, test } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { tempFolder } from '../support/folder.js';

const SIZE = 5e9;
const MOST_RESIDENT = 130e6;

function peakOf({ child }) {
  return Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) * 1024;
}

test('backdial run carries 5 GB to a program, and back from it', async () => {
  const server = await startCliServer();
  const agent = await server.startAgent('kiosk', ['--command', 'copy=cat']);
  const running = server.start(['run', 'kiosk', 'copy']);
  const { stdin, stdout } = running.child;
  let received = 0;
  stdout.removeAllListeners('data').on('data', ({ length }) => (received += length));
  await pipeline(Readable.from(Array(SIZE / 1e6).fill(Buffer.alloc(1e6))), stdin);
  expect([(await running.exited).code, received]).toEqual([0, SIZE]);
  console.log(`the agent's peak was ${Math.round(peakOf(agent) / 1e6)} MB`);
  expect(peakOf(agent)).toBeLessThan(MOST_RESIDENT);
}, 600_000);

test('backdial cp carries a file of 5 GB to a device', async () => {
  const [server, content] = [await startCliServer(), tempFolder()];
  const agent = await server.startAgent('kiosk', ['--files', `content=${content}:rw`]);
  writeFileSync(join(server.cwd, 'image'), 'the rest is a hole');
  truncateSync(join(server.cwd, 'image'), SIZE);
  expect(await server.run(['cp', 'image', 'kiosk:content/'])).toMatchObject({
    code: 0,
    stderr: '',
  });
  expect(statSync(join(content, 'image')).size).toBe(SIZE);
  console.log(`the agent's peak was ${Math.round(peakOf(agent) / 1e6)} MB`);
  expect(peakOf(agent)).toBeLessThan(MOST_RESIDENT);
}, 600_000);
