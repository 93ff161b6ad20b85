// Runs a program on a terminal, which is joined to the streams of a duplex run.
import { BackdialError, CommandError, messageOf } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import type { DuplexContext } from '../../dialer/commands.js';
import type { Exit, Terminal } from '../../protocol/duplex/records.js';
import type { ProgramHost, ProgramSpec } from '../program-spec.js';
import { foreseeFailure } from '../start-program.js';
import type { TerminalSession } from './session.js';
import { startOnUnix } from './unix.js';
import { startOnWindows } from './windows.js';

const WINDOWS = process.platform === 'win32';

async function start(
  spec: ProgramSpec,
  environment: NodeJS.ProcessEnv,
  terminal: Terminal,
): Promise<TerminalSession> {
  try {
    const reason = foreseeFailure(spec, environment);
    if (reason) throw new Error(reason);
    return await (WINDOWS ? startOnWindows : startOnUnix)(spec, environment, terminal);
  } catch (cause) {
    if (cause instanceof BackdialError) throw cause;
    const program = quote(spec.run[0] ?? '');
    throw new CommandError(`cannot run ${program} on a terminal: ${messageOf(cause)}`, { cause });
  }
}

export async function runOnTerminal(
  spec: ProgramSpec,
  { groups, environment }: ProgramHost,
  terminal: Terminal,
  context: DuplexContext,
): Promise<Exit> {
  const { signal, stdin, stdout } = context;
  signal.throwIfAborted();
  const session = await start(spec, environment, terminal);
  const { child, keyboard, screen } = session;
  const exited = groups.add(child);
  const stop = (): void => {
    // A shell passes the hangup on to its jobs, which have process groups of their own.
    session.hangUp();
    groups.end(child);
  };
  signal.addEventListener('abort', stop);
  if (signal.aborted) stop();
  context.onSignal((name) => groups.signal(child, name));
  context.onResize((size) => session.resize(size));
  context.confirmStart();
  // Windows ends a console whose input is closed.
  stdin.pipe(keyboard, { end: !WINDOWS });
  screen.pipe(stdout, { end: false });
  const exit = await exited;
  screen.unpipe(stdout);
  stdout.write(await session.lastOutput());
  session.hangUp();
  return exit;
}
