// The progress line and the printing of a call to one device. A call over HTTP and a call over an
// operator link both use them, so that they look the same to the user.
import { toJson, write } from '../terminal/output.js';
import { Progress, describeTransfer } from '../terminal/progress.js';
import { render } from '../terminal/result.js';

export interface Output {
  json: boolean;
  signal: AbortSignal;
}

/**
 * Shows a progress line until the answer to a call begins. If `start` reports its upload through
 * `onSent`, the line first shows how much of `inputBytes` has been sent.
 */
export async function withProgress<T>(
  start: (onSent: (bytes: number) => void) => Promise<T>,
  inputBytes = 0,
): Promise<T> {
  let sent = inputBytes;
  const progress = new Progress((seconds) =>
    sent < inputBytes
      ? `sending ${describeTransfer(sent, inputBytes, seconds)}`
      : `waiting for the result, ${Math.floor(seconds)}s`,
  );
  try {
    return await start((bytes) => void (sent = bytes));
  } finally {
    progress.stop();
  }
}

/** Prints one result. */
export function show(value: unknown, { json, signal }: Output, indented?: boolean): Promise<void> {
  const asJson = Buffer.isBuffer(value) && json ? { bytes: value.toString('base64') } : value;
  return write(json ? `${toJson(asJson, indented)}\n` : render(value, indented), signal);
}

/** Prints the items of a stream as they arrive. JSON is not indented, so that each is one line. */
export async function showItems(items: AsyncIterable<unknown>, output: Output): Promise<void> {
  for await (const item of items) await show(item, output, false);
}
