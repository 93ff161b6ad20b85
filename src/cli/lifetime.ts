import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { systemCode } from '../base/errors.js';
import { guard } from '../base/safe-emitter.js';
import { remark } from './terminal/output.js';
import { describeFileError } from './usage-error.js';

/** The exit code that a shell reports for a process that was ended by this signal. */
export function exitCodeFor(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/**
 * Returns a signal that aborts on the first SIGINT or SIGTERM, with that name as its reason, so
 * that the command can stop cleanly. A second SIGINT or SIGTERM exits at once.
 */
export function watchSignals(): AbortSignal {
  const stop = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () => {
      if (stop.signal.aborted) process.exit(exitCodeFor(name));
      stop.abort(name);
    });
  }
  return stop.signal;
}

export async function untilStopped(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, 'abort');
}

/**
 * Handles errors on standard output. A reader that closes the pipe early, as `head` does, is not a
 * failure. Any other write error is one, because the result was not saved.
 */
export function watchOutput(): void {
  process.stderr.on('error', () => undefined);
  process.stdout.on('error', (error) => {
    if (systemCode(error) === 'EPIPE') process.exit();
    remark(`backdial: cannot write to standard output: ${describeFileError(error)}`);
    process.exit(1);
  });
}

/**
 * Keeps a long-running command alive when its terminal closes, or when the reader of its output
 * exits. It undoes `watchOutput`.
 */
export function outliveOutput(): void {
  process.stdout.removeAllListeners('error').on('error', () => undefined);
  process.on('SIGHUP', () => undefined);
  // On exit, Node restores the settings of each open terminal, and aborts if one has hung up. Such
  // terminals are therefore closed first.
  const terminals = [0, 1, 2].filter((descriptor) => isatty(descriptor));
  process.once('exit', () => {
    for (const descriptor of terminals.filter((each) => !isatty(each))) {
      guard(
        () => closeSync(descriptor),
        () => undefined,
      );
    }
  });
}

/**
 * Keeps the process running after an uncaught exception or rejection, such as one from a handler's
 * timer.
 */
export function outliveStrayErrors(report: (error: unknown) => void): void {
  // An exception in a listener of these events would end the process.
  const guarded = (error: unknown): void =>
    guard(
      () => report(error),
      () => undefined,
    );
  process.removeAllListeners('uncaughtException');
  process.on('uncaughtException', guarded).on('unhandledRejection', guarded);
}

/** Exits once the output is written, even if a user's handlers have left timers or sockets open. */
export async function exitWhenFlushed(signal: AbortSignal): Promise<never> {
  const flushed = [process.stdout, process.stderr]
    .filter((stream) => stream.writableLength > 0)
    .map((stream) => new Promise((resolve) => stream.write('', resolve)));
  // After a signal, do not wait for a reader that has stopped reading.
  void untilStopped(signal).then(() => {
    const cutShort = process.stdout.writableLength > 0 && !process.exitCode;
    if (cutShort) process.exitCode = exitCodeFor(signal.reason as NodeJS.Signals);
    setTimeout(() => process.exit(), 1000);
  });
  await Promise.all(flushed);
  process.exit();
}
