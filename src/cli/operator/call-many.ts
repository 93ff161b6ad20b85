import type { BackdialError } from '../../base/errors.js';
import { printable } from '../../base/text.js';
import type { BroadcastResult } from '../../dialer/broadcast.js';
import { formatBytes, plural } from '../terminal/format.js';
import { printableLines, remark, toJson, write } from '../terminal/output.js';
import { Progress } from '../terminal/progress.js';
import { textOf } from '../terminal/result.js';
import type { Output } from './call-output.js';
import { failedOutput, linesOf } from './failed-output.js';
import type { FanOut } from './fan-out.js';
import { MAY_HAVE_RUN, withLossWarning } from './outcome.js';

function asText(value: unknown): string {
  if (!Buffer.isBuffer(value)) return typeof value === 'string' ? value : toJson(value, false);
  return (
    textOf(value) ?? `(${formatBytes(value.length)} of binary data; --json gives it in base64)`
  );
}

/** Starts every line with the device's id, so that a device cannot fake the output of another. */
function withId(id: string, value: unknown): string {
  const lines = printableLines(asText(value ?? '').trimEnd() || 'ok').split('\n');
  return lines.map((line) => `${printable(id)}: ${line}\n`).join('');
}

function remarkOnFailure(id: string, error: BackdialError): void {
  const output = failedOutput(error);
  const printed = output ? [...output.notes, ...linesOf(output.text)] : [];
  remark(...[...printed, `${error.message} (${error.code})`].map((line) => `${id}: ${line}`));
}

/** A line of `--json`, as the HTTP API writes it. */
function toLine({ id, ok, result, contentType, error }: BroadcastResult): object {
  if (!ok) return { id, ok, error };
  if (!Buffer.isBuffer(result)) return { id, ok, result: result ?? null };
  return { id, ok, bytes: result.toString('base64'), contentType };
}

/** Prints each result of a fan-out as it arrives. Returns true if every call succeeded. */
export async function showMany(
  { total, results }: FanOut,
  { json, signal }: Output,
): Promise<boolean> {
  const tally = { succeeded: 0, failed: 0, offline: 0 };
  let done = 0;
  const summary = (): string =>
    Object.entries(tally)
      .map(([outcome, count]) => `${count} ${outcome}`)
      .join(', ');
  const progress = new Progress(() => `${done} of ${total}: ${summary()}`);
  try {
    for await (const line of results) {
      const error = withLossWarning(line.error, MAY_HAVE_RUN);
      done++;
      tally[error ? (error.code === 'AGENT_OFFLINE' ? 'offline' : 'failed') : 'succeeded']++;
      progress.clear();
      if (json) await write(`${toJson(toLine(line), false)}\n`, signal);
      else if (error) remarkOnFailure(line.id, error);
      else await write(withId(line.id, line.result), signal);
    }
  } finally {
    progress.stop();
    const unheard = done < total ? `, ${total - done} not heard from` : '';
    if (total > 0) remark(`${plural(total, 'device')}: ${summary()}${unheard}`);
  }
  return tally.succeeded === total;
}
