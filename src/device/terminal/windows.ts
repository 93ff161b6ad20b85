// Runs a program on a pseudo-console (ConPTY), on Windows 10 1809 and later.
import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { openSync } from 'node:fs';
import { Socket, connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { attempt } from '../../base/attempt.js';
import type { Terminal } from '../../protocol/duplex/records.js';
import { batchCommandLine, findOnWindows, isBatchFile, systemProgram } from '../batch-file.js';
import type { ProgramSpec } from '../program-spec.js';
import { isFile } from '../start-failure.js';
import { environmentFor, searchPathOf } from '../start-program.js';
import { type WindowsBinding, loadBinding } from './internals.js';
import type { TerminalSession } from './session.js';

/** Milliseconds to keep reading after the exit, because the console draws a moment later. */
const LAST_OUTPUT = 250;

/** Quotes an argument as the C runtime of Windows reads it. */
function quoteArgument(word: string): string {
  if (/^[^\s"]+$/.test(word)) return word;
  return `"${word.replace(/(\\+)(?="|$)/g, '$1$1').replaceAll('"', '\\"')}"`;
}

function commandLineOf(file: string, args: string[]): [file: string, line: string] {
  if (!isBatchFile(file)) return [file, [file, ...args].map(quoteArgument).join(' ')];
  const cmd = systemProgram('cmd.exe');
  return [cmd, [quoteArgument(cmd), ...batchCommandLine(file, args)].join(' ')];
}

export async function startOnWindows(
  spec: ProgramSpec,
  inherited: NodeJS.ProcessEnv,
  { columns, rows }: Terminal,
): Promise<TerminalSession> {
  const binding = loadBinding() as WindowsBinding;
  const env = environmentFor(spec, inherited);
  const [program = '', ...args] = spec.run;
  const found = findOnWindows(program, spec.cwd, searchPathOf(env), isFile);
  const [file, line] = commandLineOf(found ?? program, args);
  const pipeName = `\\\\.\\pipe\\backdial-${randomUUID()}`;
  const { pty, conin, conout } = binding.startProcess(file, columns, rows, false, pipeName, false);
  const screen = connect(conout).on('error', () => undefined);
  let keyboard: Socket | undefined;
  let open = true;
  const hangUp = (): void => {
    if (!open) return;
    open = false;
    keyboard?.destroy();
    // Closing a console blocks until its output has been read, unless the pipe is closed first.
    const closeConsole = (): void => {
      attempt(() => binding.kill(pty));
    };
    if (screen.closed) closeConsole();
    else screen.once('close', closeConsole).destroy();
  };
  try {
    await once(screen, 'connect');
    keyboard = new Socket({ fd: openSync(conin, 'w'), readable: false });
    keyboard.on('error', () => undefined);
    const events = new EventEmitter();
    const variables = Object.entries(env).map(([name, value = '']) => `${name}=${value}`);
    const { pid } = binding.connect(pty, line, spec.cwd, variables, (exitCode) => {
      events.emit('exit', exitCode, null);
    });
    return {
      child: Object.assign(events, { pid, kill: hangUp }),
      keyboard,
      screen,
      resize(size) {
        // This fails if the program has just exited.
        if (open) attempt(() => binding.resize(pty, size.columns, size.rows));
      },
      async lastOutput() {
        const chunks: Buffer[] = [];
        screen.on('data', (chunk: Buffer) => chunks.push(chunk)).resume();
        await sleep(LAST_OUTPUT);
        return Buffer.concat(chunks);
      },
      hangUp,
    };
  } catch (error) {
    hangUp();
    throw error;
  }
}
