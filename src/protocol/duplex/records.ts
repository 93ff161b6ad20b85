// The records of a duplex run, which is a command with live input and output. See docs/protocol.md.
import { isObject } from '../../base/options.js';
import { protocolError } from '../../mux/frame.js';

// These carry bytes. An empty one ends its stream.
export const STDIN = 0x30; // 0
export const STDOUT = 0x31; // 1
export const STDERR = 0x32; // 2
// These carry JSON.
export const CREDIT = 0x43; // C
export const SIGNAL = 0x58; // X
export const RESIZE = 0x57; // W

/** The largest body of a record that carries JSON, other than the first, in bytes. */
export const MAX_CONTROL = 1024;

/** The signals that a caller may send. */
export const SIGNALS = [
  'SIGHUP',
  'SIGINT',
  'SIGQUIT',
  'SIGKILL',
  'SIGTERM',
  'SIGUSR1',
  'SIGUSR2',
] as const;

export type RunSignal = (typeof SIGNALS)[number];

export function isSignal(value: unknown): value is RunSignal {
  return SIGNALS.includes(value as RunSignal);
}

export interface TerminalSize {
  columns: number;
  rows: number;
}

export interface Terminal extends TerminalSize {
  /** The kind of terminal, as in the variable TERM. The default is xterm-256color. */
  type?: string;
}

/** How a duplex run ended. `exitCode` is null if a signal ended it. */
export interface Exit {
  exitCode: number | null;
  signal?: string;
}

/** The most columns, and the most rows. Programs allocate memory for every cell. */
export const MAX_CELLS = 4096;

export function isSize(value: unknown): value is TerminalSize {
  const fits = (cells: unknown): boolean =>
    Number.isInteger(cells) && (cells as number) >= 1 && (cells as number) <= MAX_CELLS;
  return isObject(value) && fits(value.columns) && fits(value.rows);
}

/** Whether this is a plain name. Programs use TERM as the name of a file, so it may hold no path. */
export function isTerminalType(value: unknown): value is string {
  return typeof value === 'string' && /^\w[\w.+-]{0,63}$/.test(value);
}

export function toTerminal(value: unknown): Terminal {
  if (!isSize(value)) throw protocolError('it sent an impossible size for a terminal');
  const { columns, rows, type } = value as Terminal;
  return isTerminalType(type) ? { columns, rows, type } : { columns, rows };
}

/** Returns undefined unless `value` holds a whole exit code, or else the name of a signal. */
export function toExit(value: unknown): Exit | undefined {
  const { exitCode, signal } = isObject(value) ? value : {};
  if (Number.isSafeInteger(exitCode)) return { exitCode: exitCode as number };
  const named = typeof signal === 'string' && /^SIG[A-Z\d]{1,12}$/.test(signal);
  return named ? { exitCode: null, signal } : undefined;
}
