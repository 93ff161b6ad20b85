import { closeSync, openSync } from 'node:fs';
import { devNull } from 'node:os';
import { type Duplex, addAbortSignal } from 'node:stream';
import { finished } from 'node:stream/promises';

/** Closes standard output, so that its reader sees the end. Node's own `end` leaves a pipe open. */
async function closeOutput(): Promise<void> {
  await new Promise((resolve) => process.stdout.write('', resolve));
  closeSync(1);
  // Occupy descriptor 1 again, so that it is not given to a socket.
  openSync(devNull, 'w');
}

/** Joins a stream to standard input and output. Each direction can end without the other. */
export async function joinStdio(stream: Duplex, signal: AbortSignal): Promise<void> {
  const { stdin, stdout } = process;
  addAbortSignal(signal, stream);
  stdin.on('error', (error) => stream.destroy(error)).pipe(stream);
  stream.pipe(stdout, { end: false });
  await finished(stream, { writable: false });
  // Stop here on a terminal, where the user has nothing more to send, and on Windows, which does
  // not close descriptor 1.
  if (stdin.isTTY || stdout.isTTY || process.platform === 'win32') return;
  await closeOutput();
  await finished(stream);
}
