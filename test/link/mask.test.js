import { execFileSync } from 'node:child_process';
import { expect, it } from 'vitest';

const program = `
  import { mask } from '${new URL('../../dist/link/websocket/mask.js', import.meta.url)}';
  const key = [0x91, 0x02, 0xa3, 0x04];
  let wrong = 0;
  for (const length of [0, 1, 5, 255, 256, 257, 1000, 70_001]) {
    for (let start = 0; start < 9; start++) {
      for (const cut of [0, 1, 2, 3, length >> 1].filter((at) => at <= length)) {
        const plain = Buffer.from(Array.from({ length: length + 20 }, (_, i) => i * 7));
        const bytes = Buffer.from(plain);
        const next = mask(bytes, start, start + cut, Buffer.from(key).readInt32BE());
        mask(bytes, start + cut, start + length, next);
        const keyAt = (i) => (i >= start && i < start + length ? key[(i - start) % 4] : 0);
        if (!bytes.equals(plain.map((byte, i) => byte ^ keyAt(i)))) wrong++;
      }
    }
  }
  console.log('wrong:', String(wrong));`;

it.each([
  ['native code', '', ''],
  ['64-bit words', '1', ''],
  ['32-bit words', '1', "Object.defineProperty(process, 'arch', { value: 'arm' });"],
])('masking with %s is right at every alignment and cut', (_way, noNative, setUp) => {
  const env = { ...process.env, WS_NO_BUFFER_UTIL: noNative };
  const args = ['--input-type=module', '-e', setUp + program];
  expect(String(execFileSync(process.execPath, args, { env }))).toBe('wrong: 0\n');
});
