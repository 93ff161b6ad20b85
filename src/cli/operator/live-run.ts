// Joins a duplex run on a device to this process: its standard streams, signals and exit code.
import { constants } from 'node:os';
import { finished } from 'node:stream/promises';
import { hasCode, systemCode } from '../../base/errors.js';
import type { Client } from '../../client/client.js';
import type { DuplexRun } from '../../dialer/duplex.js';
import type { Exit } from '../../protocol/duplex/records.js';
import { exitCodeFor } from '../lifetime.js';
import { duration } from '../options/quantities.js';
import type { Table } from '../options/table.js';
import { describeFileError } from '../usage-error.js';
import { connectTo, isOutage } from './link.js';
import type { OperatorRun } from './operator-command.js';
import { withLossWarning } from './outcome.js';
import { RetryWindow } from './retry-window.js';

export const LIVE_OPTIONS = {
  wait: {
    takes: 'TIME',
    kind: duration,
    help: 'how long to wait for a device or a server that is away',
  },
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
 * Passes the first signal on to the program. A second one leaves, as a hangup does at once. The
 * reason given to `leave` is the exit code.
 */
function forwardSignals(run: DuplexRun, leave: AbortController): void {
  let sent = false;
  for (const name of ['SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGHUP'] as const) {
    process.removeAllListeners(name).on(name, () => {
      if (leave.signal.aborted) process.exit(exitCodeFor(name));
      if (sent || name === 'SIGHUP') leave.abort(exitCodeFor(name));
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
  process.stdout.removeAllListeners('error').on('error', (error) => {
    if (systemCode(error) === 'EPIPE') leave.abort(128 + 13);
    else failed('write to standard output', error);
  });
}

async function attach(run: DuplexRun, leave: AbortController): Promise<Exit> {
  const { stdin, stdout, stderr } = process;
  forwardSignals(run, leave);
  watchStdio(leave);
  run.stdout.pipe(stdout);
  run.stderr.pipe(stderr);
  stderr.once('error', () => run.stderr.unpipe().resume());
  stdin.pipe(run.stdin);
  const { signal } = leave;
  const shown = [run.stdout, run.stderr].map((stream) => finished(stream, { signal }));
  await Promise.allSettled([run.exited, ...shown]);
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
    const options = { wait: retries.left, timeout: values.timeout, signal: leave.signal };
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
