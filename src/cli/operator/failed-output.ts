// Shows the standard output of a failed program. Programs often give their reason there, as
// `systemctl is-active` does.
import { hasCode } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { formatBytes } from '../terminal/format.js';
import { remark, write } from '../terminal/output.js';
import { render } from '../terminal/result.js';
import type { Output } from './call-output.js';

/** Our agents send at most 16 KiB. This limit protects against a device that sends more. */
const MAX_LINES = 16 * 1024;

/** Returns what a failed program printed, with a note if the start of it was left out. */
export function failedOutput(error: unknown): { text: string; notes: string[] } | undefined {
  if (!hasCode(error, 'COMMAND_FAILED') || !isObject(error.details)) return undefined;
  const { stdout: text, stdoutOmitted: omitted } = error.details;
  if (typeof text !== 'string' || text === '') return undefined;
  if (typeof omitted !== 'number') return { text, notes: [] };
  return { text, notes: [`(the first ${formatBytes(omitted)} of the output are left out)`] };
}

export function linesOf(text: string): string[] {
  return text.trimEnd().split(/\r?\n/, MAX_LINES);
}

/**
 * Prints a failed program's output like a result. With --json, standard output carries only JSON,
 * so the text does not go there.
 */
export async function showFailedOutput(error: unknown, { json, signal }: Output): Promise<void> {
  const output = failedOutput(error);
  if (!output) return;
  remark(...output.notes);
  if (json) remark(...linesOf(output.text));
  else await write(render(output.text), signal);
}
