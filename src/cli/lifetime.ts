import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { systemCode } from '../base/errors.js';
import { guard } from '../base/safe-emitter.js';
import { remark } from './terminal/output.js';
import { fileTrouble } from './usage-error.js';

/** The exit code by which shells report a signal. */
export function exitCodeFor(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** The first SIGINT or SIGTERM asks for a clean stop, with its name as the reason. A second exits. */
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

/** A reader that leaves early, as `head` does, is no failure. A result that was not saved is. */
export function watchOutput(): void {
  process.stderr.on('error', () => undefined);
  process.stdout.on('error', (error) => {
    if (systemCode(error) === 'EPIPE') process.exit();
    remark(`backdial: cannot write to standard output: ${fileTrouble(error)}`);
    process.exit(1);
  });
}

/**
 * Lets a command that serves others go on when its terminal closes, or the reader of its output
 * leaves. It undoes `watchOutput`.
 */
export function outliveOutput(): void {
  process.stdout.removeAllListeners('error').on('error', () => undefined);
  process.on('SIGHUP', () => undefined);
  // As it exits, Node restores each terminal that is still open, and aborts if one has hung up.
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

/** Goes on after an exception or a rejection that nothing caught, as from a handler's timer. */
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

/** Exits once the output is written, whatever a user's handlers have left open. */
export async function exitWhenFlushed(signal: AbortSignal): Promise<never> {
  const flushed = [process.stdout, process.stderr]
    .filter((stream) => stream.writableLength > 0)
    .map((stream) => new Promise((resolve) => stream.write('', resolve)));
  // After a signal, a reader that has stalled is not waited for.
  void untilStopped(signal).then(() => {
    const cutShort = process.stdout.writableLength > 0 && !process.exitCode;
    if (cutShort) process.exitCode = exitCodeFor(signal.reason as NodeJS.Signals);
    setTimeout(() => process.exit(), 1000);
  });
  await Promise.all(flushed);
  process.exit();
}
