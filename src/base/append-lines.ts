import {
  closeSync,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  statSync,
  writeSync,
} from 'node:fs';
import { attempt } from './attempt.js';

const NEWLINE = 0x0a;

/** Whether a file stops in the middle of a line, as a crash may leave it. */
export function endsMidLine(path: string): boolean {
  const last = Buffer.of(NEWLINE);
  attempt(() => {
    const { size } = statSync(path);
    if (size === 0) return;
    const file = openSync(path, 'r');
    attempt(() => readSync(file, last, 0, 1, size - 1));
    closeSync(file);
  });
  return last[0] !== NEWLINE;
}

/** What `appendLines` could not write. */
export interface Unwritten {
  error: unknown;
  lines: string;
}

/** Appends whole lines. If a full disk accepts only part of a line, that part is removed. */
export function appendLines(file: number, lines: string): Unwritten | undefined {
  const bytes = Buffer.from(lines);
  let written = 0;
  try {
    while (written < bytes.length) written += writeSync(file, bytes, written);
    return undefined;
  } catch (error) {
    const whole = bytes.subarray(0, written).lastIndexOf(NEWLINE) + 1;
    if (written > whole) attempt(() => ftruncateSync(file, fstatSync(file).size - written + whole));
    return { error, lines: bytes.toString('utf8', whole) };
  }
}
