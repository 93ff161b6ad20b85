// Hands this terminal to a program on a device, and takes it back.
import { spawnSync } from 'node:child_process';
import { attempt } from '../../base/attempt.js';
import type { DuplexRun } from '../../dialer/duplex.js';
import { MAX_CELLS, type Terminal, isTerminalType } from '../../protocol/duplex/records.js';

const [NEWLINE, RETURN, DOT, TILDE] = [0x0a, 0x0d, 0x2e, 0x7e];

/** Undoes what a program may have left on, if it was cut off. */
const RESET = [
  '\x1b[0m\x1b(B\x0f', // Colours, and the line-drawing characters.
  '\x1b7\x1b[r\x1b8', // The scrolling region. This moves the cursor, so the cursor is saved.
  '\x1b[?25h\x1b[?7h\x1b[4l', // A hidden cursor, no wrapping, and inserting.
  '\x1b[?1l\x1b>', // The application modes of the arrow keys and the keypad.
  '\x1b[?1000l\x1b[?1002l\x1b[?1003l\x1b[?1006l', // Reports of the mouse.
  '\x1b[?1004l\x1b[?2004l', // Reports of focus and of pasting.
].join('');
const LEAVE_ALTERNATE_SCREEN = '\x1b[?1049l';
// eslint-disable-next-line no-control-regex -- it looks for a terminal's control sequence
const SWITCH_SCREEN = /\x1b\[\?(?:1049|1047|47)([hl])/g;

/** The size and type of this process's terminal, or common ones if it has none. */
export function localTerminal(): Terminal {
  const { columns, rows } = process.stdout.isTTY ? process.stdout : process.stderr;
  const { TERM } = process.env;
  return {
    columns: Math.min(columns || 80, MAX_CELLS),
    rows: Math.min(rows || 24, MAX_CELLS),
    type: isTerminalType(TERM) ? TERM : undefined,
  };
}

/** Returns a filter for typed keys. As in ssh, `~.` at the start of a line leaves, and `~~` is `~`. */
function escapeFilter(leave: () => void): (keys: Buffer) => Buffer {
  let state: 'start' | 'tilde' | 'inside' = 'start';
  return (keys) => {
    const passed: number[] = [];
    for (const key of keys) {
      if (state === 'tilde' && key === DOT) {
        leave();
        break;
      }
      if (state === 'start' && key === TILDE) {
        state = 'tilde';
        continue;
      }
      if (state === 'tilde' && key !== TILDE) passed.push(TILDE);
      passed.push(key);
      state = key === RETURN || key === NEWLINE ? 'start' : 'inside';
    }
    return Buffer.from(passed);
  };
}

/** Watches a program's output, and returns a function that gives the text to undo its effects. */
function watchScreen(run: DuplexRun): () => string {
  let tail = '';
  let controlled = false;
  let alternate = false;
  run.stdout.on('data', (chunk: Buffer) => {
    const text = tail + chunk.toString('latin1');
    controlled ||= text.includes('\x1b');
    for (const [, mode] of text.matchAll(SWITCH_SCREEN)) alternate = mode === 'h';
    tail = text.slice(-LEAVE_ALTERNATE_SCREEN.length);
  });
  // Leaving the alternate screen also moves the cursor, so it is done only when needed.
  return () => (alternate ? LEAVE_ALTERNATE_SCREEN : '') + (controlled ? RESET : '');
}

/**
 * Sends every key, and each change of size, to `run`. Returns a function that restores the
 * terminal, which also runs if the process exits first.
 */
export function takeTerminal(run: DuplexRun, leave: () => void): () => void {
  const { stdin, stdout, stderr } = process;
  const filter = escapeFilter(leave);
  const undo = watchScreen(run);
  // Keys are read even while the device takes none, so that the escape always works.
  const type = (keys: Buffer): void => void run.stdin.write(filter(keys));
  let restored = false;
  const restore = (): void => {
    if (restored) return;
    restored = true;
    run.stdout.unpipe(stdout);
    stdin.off('data', type).pause();
    // These fail if the terminal has been closed.
    if (stdout.isTTY) attempt(() => stdout.write(undo()));
    attempt(() => stdin.setRawMode(false));
  };
  process.once('exit', restore);
  stdin.setRawMode(true);
  // Node's raw mode still adds a return to each line feed, which misplaces a full-screen program's
  // cursor. Leaving raw mode undoes this setting too.
  if (process.platform !== 'win32')
    spawnSync('stty', ['-opost'], { stdio: [0, 'ignore', 'ignore'] });
  stdin.on('data', type).once('end', leave);
  const resize = (): void => run.resize(localTerminal());
  (stdout.isTTY ? stdout : stderr).on('resize', resize);
  // The size may have changed while the program was starting.
  resize();
  return restore;
}
