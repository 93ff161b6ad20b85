// Joins a duplex run on a device to this process: its standard streams, signals and exit code.
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { BackdialError, hasCode, systemCode } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { Client } from '../../client/client.js';
import type { DuplexRun } from '../../dialer/duplex.js';
import type { Exit } from '../../protocol/duplex/records.js';
import { exitCodeFor, outliveOutput } from '../lifetime.js';
import { toggle } from '../options/kinds.js';
import type { Table } from '../options/table.js';
import { localTerminal, takeTerminal } from '../terminal/raw-session.js';
import { describeFileError } from '../usage-error.js';
import { connectTo, isOutage } from './link.js';
import { WAIT } from './many-devices.js';
import type { OperatorRun } from './operator-command.js';
import { withLossWarning } from './outcome.js';
import { RetryWindow } from './retry-window.js';

export const LIVE_OPTIONS = {
  wait: WAIT,
  terminal: { kind: toggle, help: 'ask for a terminal even if standard input is not one' },
} satisfies Table;

/** The exit code when the program's own is not known. As with ssh, it is one that few programs use. */
const NO_EXIT = 255;
/** Milliseconds for which a link gets to close in order. It may be hung. */
const CLOSE_TIMEOUT = 1000;

function codeOf({ exitCode, signal = '' }: Exit): number {
  if (exitCode === null) {
    return signal in constants.signals ? exitCodeFor(signal as NodeJS.Signals) : NO_EXIT;
  }
  // Unix keeps only the low byte, which would turn a Windows program's 256 into success.
  return exitCode >= 0 && exitCode <= 255 ? exitCode : NO_EXIT;
}

/**
 * Passes the first signal on to the program, and leaves on a second one. A hangup leaves at once,
 * as does any signal in a terminal session. The reason given to `leave` is the exit code.
 */
function forwardSignals(run: DuplexRun, leave: AbortController): void {
  let sent = false;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGHUP'] as const) {
    process.removeAllListeners(name).on(name, () => {
      if (leave.signal.aborted) process.exit(exitCodeFor(name));
      if (sent || run.terminal || name === 'SIGHUP') leave.abort(exitCodeFor(name));
      else run.kill(name);
      sent = true;
    });
  }
}

/** Leaves when a standard stream fails, so that the program never takes that for its end. */
function watchStdio(leave: AbortController): void {
  const failed = (what: string, error: Error): void =>
    leave.abort(new Error(`cannot ${what}: ${describeFileError(error)}`));
  process.stdin.on('error', (error) => failed('read standard input', error));
  process.stdout.removeAllListeners('error').on('error', (error: Error) => {
    if (systemCode(error) === 'EPIPE') leave.abort(128 + 13);
    else failed('write to standard output', error);
  });
}

/** Shows a program's output. Without a terminal of its own, the program may not control ours. */
function show(run: DuplexRun, output: Readable, to: NodeJS.WriteStream): void {
  if (run.terminal || !to.isTTY) output.pipe(to);
  else {
    output.setEncoding('utf8').on('data', (text: string) => {
      to.write(text.replace(/[^\n\r\t]+/g, printable));
    });
  }
}

async function attach(run: DuplexRun, leave: AbortController): Promise<Exit> {
  const { stdin, stdout, stderr } = process;
  outliveOutput();
  forwardSignals(run, leave);
  watchStdio(leave);
  show(run, run.stdout, stdout);
  show(run, run.stderr, stderr);
  stderr.once('error', () => run.stderr.unpipe().resume());
  const escape = (): void => leave.abort(new BackdialError('ABORTED', 'you left the session'));
  const restore = run.terminal && stdin.isTTY ? takeTerminal(run, escape) : undefined;
  if (!restore) stdin.pipe(run.stdin);
  const { signal } = leave;
  const shown = [run.stdout, run.stderr].map((stream) => finished(stream, { signal }));
  await Promise.allSettled([run.exited, ...shown]);
  restore?.();
  signal.throwIfAborted();
  return run.exited.catch((error: unknown) => {
    throw hasCode(error, 'TIMEOUT') ? error : withLossWarning(error, 'the exit code is unknown');
  });
}

/** Runs a command of a device to its end, and sets this process's exit code to its own. */
export async function runLive(
  id: string,
  name: string,
  { values, target, signal }: OperatorRun<typeof LIVE_OPTIONS>,
): Promise<void> {
  const retries = new RetryWindow(values.wait ?? 0, signal);
  const leave = new AbortController();
  signal.addEventListener('abort', () => leave.abort());
  let client: Client | undefined;
  process.exitCode = NO_EXIT;
  try {
    client = await retries.persist(async () => connectTo(target(), { signal }), isOutage);
    const terminal = (values.terminal ?? process.stdin.isTTY) ? localTerminal() : undefined;
    const options = { wait: retries.left, timeout: values.timeout, signal: leave.signal, terminal };
    process.exitCode = codeOf(await attach(await client.dialer(id).spawn(name, options), leave));
  } catch (error) {
    if (typeof error !== 'number') throw error;
    process.exitCode = error;
    // Output that waits for a stalled reader must not keep this process alive.
    setTimeout(() => process.exit(), 2 * CLOSE_TIMEOUT);
  } finally {
    await client?.close({ timeout: CLOSE_TIMEOUT });
  }
}
