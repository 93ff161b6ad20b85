// Runs a program on a pseudo-terminal, on Linux and macOS.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, readSync, writeSync } from 'node:fs';
import { Writable } from 'node:stream';
import { ReadStream } from 'node:tty';
import { attempt } from '../../base/attempt.js';
import type { Terminal } from '../../protocol/duplex/records.js';
import type { ProgramSpec } from '../program-spec.js';
import { terminalDescriptors, withoutTerminals } from './descriptors.js';
import { type UnixBinding, loadBinding } from './internals.js';
import type { TerminalSession } from './session.js';

/**
 * A shell script that opens the terminal, and then becomes the program. The first terminal that a
 * session's leader opens becomes its controlling one. With iutf8, Backspace erases a whole character.
 */
const ATTACH = 'exec <>"$0" >&0 2>&0; command -p stty iutf8 2>/dev/null; exec "$@"';
/** Milliseconds between tries to write to a terminal whose input is full. */
const RETRY = 10;
/** The most that is read after the exit. Anything more comes from a process that was left behind. */
const MAX_LAST_BYTES = 256 * 1024;
const END_OF_FILE = Buffer.from([4]);
const TERMINFO = ['/etc/terminfo', '/lib/terminfo', '/usr/share/terminfo', '/usr/lib/terminfo'];
/** These describe the terminal that the agent itself was started in. */
const STALE = /^(TERM(CAP|_PROGRAM.*)?|COLORTERM|TMUX(_PANE)?|STY|WINDOW(ID)?|COLUMNS|LINES)$/;

function isKnownType(type: string): boolean {
  // macOS names each folder after the first letter's code.
  const folders = [type.charAt(0), type.charCodeAt(0).toString(16)];
  return TERMINFO.some((root) => folders.some((each) => existsSync(`${root}/${each}/${type}`)));
}

function environmentFor(base: NodeJS.ProcessEnv, { type }: Terminal): NodeJS.ProcessEnv {
  const kept = Object.entries(base).filter(([name]) => !STALE.test(name));
  // A service usually has no locale, and programs then refuse all but ASCII.
  const LANG = process.platform === 'darwin' ? 'en_US.UTF-8' : 'C.UTF-8';
  const TERM = type !== undefined && isKnownType(type) ? type : 'xterm-256color';
  return { LANG, ...Object.fromEntries(kept), TERM };
}

/** Node's own writes to a full terminal would block the agent, so this writes and retries. */
function keyboardOf(master: number): Writable {
  const type = (bytes: Buffer, done: () => void): void => {
    if (keyboard.destroyed) return;
    const written = attempt(() => writeSync(master, bytes)) ?? 0;
    if (written === bytes.length) done();
    else if (written > 0) setImmediate(type, bytes.subarray(written), done);
    else setTimeout(type, RETRY, bytes, done);
  };
  const keyboard: Writable = new Writable({
    write: (bytes: Buffer, _encoding, done) => type(bytes, done),
    // A terminal cannot be half-closed, so the end of the input is typed as Ctrl-D.
    final: (done) => type(END_OF_FILE, done),
  });
  return keyboard;
}

function readRest(screen: ReadStream, master: number): Buffer {
  if (screen.destroyed) return Buffer.alloc(0);
  const buffered = (screen.read() as Buffer | null) ?? Buffer.alloc(0);
  const rest = Buffer.alloc(MAX_LAST_BYTES);
  let size = 0;
  for (let read = 1; read > 0 && size < rest.length; size += read) {
    read = attempt(() => readSync(master, rest, size, rest.length - size, null)) ?? 0;
  }
  return Buffer.concat([buffered, rest.subarray(0, size)]);
}

export async function startOnUnix(
  { run, cwd, env: declared }: ProgramSpec,
  inherited: NodeJS.ProcessEnv,
  terminal: Terminal,
): Promise<TerminalSession> {
  const binding = loadBinding() as UnixBinding;
  // Our copy of the slave stays open. If the program closed the last one, Node would take that for
  // the end of the output while some of it is still unread.
  const { master, slave, pty } = binding.open(terminal.columns, terminal.rows);
  terminalDescriptors.add(master).add(slave);
  const keyboard = keyboardOf(master);
  const screen = new ReadStream(master);
  let open = true;
  const hangUp = (): void => {
    if (!open) return;
    open = false;
    keyboard.destroy();
    screen.destroy();
    closeSync(slave);
    terminalDescriptors.delete(master);
    terminalDescriptors.delete(slave);
  };
  screen.on('error', hangUp).on('end', hangUp);
  try {
    const child = spawn('/bin/sh', ['-c', ATTACH, pty, ...run], {
      cwd,
      env: { ...environmentFor(inherited, terminal), PWD: cwd, ...declared },
      stdio: withoutTerminals(['ignore', 'ignore', 'ignore']),
      detached: true,
    });
    await once(child, 'spawn');
    return {
      child,
      keyboard,
      screen,
      resize({ columns, rows }) {
        if (open) binding.resize(master, columns, rows);
      },
      lastOutput: () => Promise.resolve(readRest(screen, master)),
      hangUp,
    };
  } catch (error) {
    hangUp();
    throw error;
  }
}
