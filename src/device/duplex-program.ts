// Runs a program with its standard streams joined to those of a duplex run.
import type { Writable } from 'node:stream';
import { CommandError } from '../base/errors.js';
import type { DuplexContext } from '../dialer/commands.js';
import type { Exit } from '../protocol/duplex/records.js';
import { outputOf } from './program-output.js';
import type { ProgramHost, ProgramSpec } from './program-spec.js';
import { startProgram } from './start-program.js';

/** Copies a program's output. If the run is cancelled, the rest is read and dropped. */
async function copyOutput(output: AsyncIterable<Buffer>, to: Writable): Promise<void> {
  let wake = (): void => undefined;
  to.on('drain', () => wake()).on('close', () => wake());
  for await (const chunk of output) {
    if (!to.destroyed && !to.write(chunk)) await new Promise<void>((resolve) => (wake = resolve));
  }
  to.end();
}

export async function runDuplex(
  spec: ProgramSpec,
  host: ProgramHost,
  input: unknown,
  context: DuplexContext,
): Promise<Exit> {
  if (input !== undefined) throw new CommandError('a program takes no input but its stdin');
  const { signal, terminal } = context;
  if (terminal) {
    const { runOnTerminal } = await import('./terminal/terminal-program.js');
    return runOnTerminal(spec, host, terminal, context);
  }
  const { groups, environment } = host;
  const { child, stdin, stdout, stderr } = await startProgram(spec, environment, signal);
  const exited = groups.add(child);
  const stop = (): void => groups.end(child);
  signal.addEventListener('abort', stop);
  if (signal.aborted) stop();
  context.onSignal((name) => groups.signal(child, name));
  context.confirmStart();
  // A program may close its input, or exit, without reading all of it.
  stdin.on('error', () => context.stdin.destroy());
  // A pipe is closed whole, because Node cannot half-close one.
  context.stdin.once('end', () => stdin.write('', () => stdin.destroy()));
  context.stdin.pipe(stdin, { end: false });
  const [exit] = await Promise.all([
    exited,
    copyOutput(outputOf(stdout, exited), context.stdout),
    copyOutput(outputOf(stderr, exited), context.stderr),
  ]);
  // After a cancellation, the input stays open until the whole group has gone. Otherwise one of its
  // processes could take half an input for a whole one.
  if (signal.aborted) await groups.settled();
  stdin.destroy();
  return exit;
}
