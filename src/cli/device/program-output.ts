// A program's output ends when the program exits. The pipe cannot say when that is, because a
// process that the program started may hold it open for days.
import type { Socket } from 'node:net';
import { discardRest } from './pipes.js';

/** How long a pipe gets to close after the exit. A filter such as `tee` ends a moment later. */
const LAST_OUTPUT = 250;
/** More than any pipe holds, so what comes beyond this was written after the exit. */
const MAX_LAST_BYTES = 4 * 1024 * 1024;

/** Yields what a program writes to a pipe, at the reader's pace for as long as the program runs. */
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
    // The pipe is read once more after the timer, however busy the agent was until then.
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

/** The last bytes of some output, less the remains of a character that the cut went through. */
export function tailOf(bytes: Buffer, length: number): Buffer {
  if (bytes.length <= length) return bytes;
  let start = bytes.length - length;
  for (let skipped = 0; skipped < 3 && (bytes.readUint8(start) & 0xc0) === 0x80; skipped++) start++;
  return bytes.subarray(start);
}
