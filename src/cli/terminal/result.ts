import { isUtf8 } from 'node:buffer';
import { BackdialError } from '../../base/errors.js';
import { formatBytes } from './format.js';
import { printableLines, toJson } from './output.js';

/** The text that bytes hold, or undefined if they are binary. */
export function textOf(bytes: Buffer): string | undefined {
  return isUtf8(bytes) && !bytes.includes(0) ? bytes.toString() : undefined;
}

function endLine(text: string): string {
  return text.endsWith('\n') ? text : `${text}\n`;
}

/**
 * Formats a value for standard output. Text and bytes stay as they are, and anything else is JSON.
 */
export function render(value: unknown, indented = process.stdout.isTTY): string | Buffer {
  if (value === undefined) return '';
  if (typeof value !== 'string' && !Buffer.isBuffer(value)) return `${toJson(value, indented)}\n`;
  if (value.length === 0 && typeof value !== 'string') return '';
  if (!process.stdout.isTTY) return typeof value === 'string' ? endLine(value) : value;
  const text = typeof value === 'string' ? value : textOf(value);
  if (text !== undefined) return endLine(printableLines(text));
  const message = `the command ran, and its result is ${formatBytes(value.length)} of binary data`;
  throw new BackdialError('UNSUPPORTED', `${message}; send it to a file with > FILE`);
}
