// Reads a program's output, and ends it when the program exits. We cannot wait for the pipe to
// close, because a process that the program started may keep it open for days.
import type { Socket } from 'node:net';
import { discardRest } from './pipes.js';

/**
 * Milliseconds to keep reading after the exit, because a filter such as `tee` ends a moment later.
 */
const LAST_OUTPUT = 250;
/**
 * The most bytes to read after the exit. No pipe holds this much, so anything more was written by
 * another process.
 */
const MAX_LAST_BYTES = 4 * 1024 * 1024;

/** Yields what a program writes to a pipe. While the program runs, a slow reader slows it down. */
export function outputOf(pipe: Socket, exited: Promise<unknown>): AsyncGenerator<Buffer> {
  const chunks: Buffer[] = [];
  let state: 'running' | 'exited' | 'ended' = 'running';
  let lastBytes = 0;
  let timer: NodeJS.Timeout | undefined;
  let wake = (): void => undefined;

  const end = (): void => {
    if (state === 'ended') return;
    state = 'ended';
    clearTimeout(timer);
    discardRest(pipe.off('data', take));
    wake();
  };
  const take = (chunk: Buffer): void => {
    chunks.push(chunk);
    if (state === 'running') pipe.pause();
    else if ((lastBytes += chunk.length) > MAX_LAST_BYTES) end();
    wake();
  };
  pipe.on('data', take).on('error', end).once('close', end);
  void exited.then(() => {
    if (state === 'ended') return;
    state = 'exited';
    pipe.resume();
    // setImmediate lets Node read the pipe once more, in case the agent was too busy to do so
    // before the timer fired.
    timer = setTimeout(() => setImmediate(end), LAST_OUTPUT);
  });

  async function* read(): AsyncGenerator<Buffer> {
    while (chunks.length > 0 || state !== 'ended') {
      const chunk = chunks.shift();
      if (chunk) yield chunk;
      else {
        pipe.resume();
        await new Promise<void>((resolve) => (wake = resolve));
      }
    }
  }
  return read();
}

/**
 * Returns the last `length` bytes. If the cut falls inside a UTF-8 character, the rest of that
 * character is dropped too.
 */
export function tailOf(bytes: Buffer, length: number): Buffer {
  if (bytes.length <= length) return bytes;
  let start = bytes.length - length;
  for (let skipped = 0; skipped < 3 && (bytes.readUint8(start) & 0xc0) === 0x80; skipped++) start++;
  return bytes.subarray(start);
}
