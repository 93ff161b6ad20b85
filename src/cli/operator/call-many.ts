import type { BackdialError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { BroadcastResult } from '../../dialer/broadcast.js';
import { formatBytes } from '../terminal/format.js';
import { printableLines, remark, toJson, write } from '../terminal/output.js';
import { Progress } from '../terminal/progress.js';
import { textOf } from '../terminal/result.js';
import type { Output } from './call-output.js';
import { failedOutput, linesOf } from './failed-output.js';
import type { FanOut } from './fan-out.js';
import { Tally } from './many-devices.js';
import { MAY_HAVE_RUN, withLossWarning } from './outcome.js';

export function asText(value: unknown): string {
  if (!Buffer.isBuffer(value)) return typeof value === 'string' ? value : toJson(value, false);
  return (
    textOf(value) ?? `(${formatBytes(value.length)} of binary data; --json gives it in base64)`
  );
}

/** Starts every line with the device's id, so that a device cannot fake the output of another. */
export function withId(id: string, value: unknown, ifEmpty = 'ok'): string {
  const lines = printableLines(asText(value ?? '').trimEnd() || ifEmpty).split('\n');
  return lines.map((line) => `${printable(id)}: ${line}\n`).join('');
}

export function remarkOnFailure(id: string, error: BackdialError): void {
  const output = failedOutput(error);
  const printed = output ? [...output.notes, ...linesOf(output.text)] : [];
  remark(...[...printed, `${error.message} (${error.code})`].map((line) => `${id}: ${line}`));
}

/** A line of `--json`, as the HTTP API writes it. */
export function toLine({ id, ok, result, contentType, error }: BroadcastResult): object {
  if (!ok) return { id, ok, error };
  if (!Buffer.isBuffer(result)) return { id, ok, result: result ?? null };
  return { id, ok, bytes: result.toString('base64'), contentType };
}

/** Prints each result of a fan-out as it arrives. */
export async function showMany(
  { total, results }: FanOut,
  { json, signal }: Output,
): Promise<void> {
  const tally = new Tally(total);
  const progress = new Progress(() => tally.progress);
  try {
    for await (const line of results) {
      const error = withLossWarning(line.error, MAY_HAVE_RUN);
      if (error) tally.addError(line.id, error);
      else tally.add('succeeded');
      progress.clear();
      if (json) await write(`${toJson(toLine(line), false)}\n`, signal);
      else if (error) remarkOnFailure(line.id, error);
      else await write(withId(line.id, line.result), signal);
    }
  } finally {
    progress.stop();
    tally.finish();
  }
}
