import { once } from 'node:events';
import { printable } from '../../base/text.js';

/** Writes to standard output, and waits if the reader is slow. */
export async function write(data: string | Uint8Array, signal?: AbortSignal): Promise<void> {
  if (!process.stdout.write(data)) await once(process.stdout, 'drain', { signal });
}

export function print(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${line}\n`).join(''));
}

/** Prints lines that are not part of the result, on standard error. */
export function remark(...lines: string[]): void {
  process.stderr.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/** Escapes the control characters in text from a device, except for line breaks and tabs. */
export function printableLines(text: string): string {
  return text.replaceAll('\r\n', '\n').replace(/[^\n\t]+/g, printable);
}

/** JSON that is safe to show: indented on a terminal, and on one line elsewhere. */
export function toJson(value: unknown, indented = process.stdout.isTTY): string {
  return printableLines(JSON.stringify(value ?? null, null, indented ? 2 : 0));
}

/** Quotes a word for a command line that the user may copy. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${printable(word).replaceAll("'", "'\\''")}'`;
}
