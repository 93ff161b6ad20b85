import type { ServerResponse } from 'node:http';
import { jsonSize } from '../../protocol/weight.js';
import { drained } from '../http/drained.js';
import type { Call, OpenCall } from './endpoint.js';
import { JSON_TYPE, NDJSON_TYPE, SSE_TYPE } from './endpoint.js';

/** Proxies cut connections that are silent for 30 to 60 seconds. */
const KEEPALIVE = 15_000;
/** An answer of up to this size is sent even when memory is short, such as a refusal or a new token. */
export const SMALL_ANSWER = 16 * 1024;

export function send(
  response: ServerResponse,
  status: number,
  contentType: string,
  body: string | Buffer,
): void {
  const headers = { 'content-type': contentType, 'content-length': Buffer.byteLength(body) };
  response.writeHead(status, headers).end(body);
}

/** Throws if the answer is large and there is no room for it. Later, it could only be cut. */
export function sendJson(
  { response, reservation }: OpenCall,
  status: number,
  value: unknown,
): void {
  if (value === undefined) {
    response.writeHead(204).end();
    return;
  }
  const size = jsonSize(value);
  if (size > SMALL_ANSWER) reservation.reserve(size);
  send(response, status, JSON_TYPE, Buffer.from(JSON.stringify(value)));
}

/** A result within a line of JSON. Bytes are in base64, under a name of their own. */
export function asField(value: unknown): { result: unknown } | { bytes: string } {
  return Buffer.isBuffer(value) ? { bytes: value.toString('base64') } : { result: value ?? null };
}

/**
 * Sends items as NDJSON or, if the client asks, as server-sent events, at the client's pace. A
 * failure is the last line. `last` ends a stream that is whole.
 */
export async function sendLines<T>(
  { control, request, response, reservation, cancel }: Call<unknown>,
  items: AsyncIterableIterator<T, undefined>,
  toLine: (item: T) => unknown,
  last?: object,
): Promise<void> {
  const sse = request.headers.accept?.includes(SSE_TYPE) === true;
  const encode = (line: unknown): Buffer =>
    Buffer.from(sse ? `data: ${JSON.stringify(line)}\n\n` : `${JSON.stringify(line)}\n`);
  const stop = (): void => void items.return?.();
  // A client that sent HEAD is done after the headers, and its next request waits for our end.
  if (cancel.signal.aborted || request.method === 'HEAD') stop();
  response.once('close', stop);
  response.writeHead(200, {
    'content-type': sse ? SSE_TYPE : NDJSON_TYPE,
    'x-accel-buffering': 'no',
  });
  response.flushHeaders();
  const keepAlive = setInterval(() => {
    if (!response.writableNeedDrain) response.write(sse ? ':\n\n' : '\n');
  }, KEEPALIVE);
  try {
    for await (const item of items) {
      if (response.write(encode(toLine(item)))) continue;
      const unsent = response.writableLength;
      reservation.add(unsent);
      await drained(response);
      reservation.add(-unsent);
    }
    response.end(last && encode(last));
  } catch (error) {
    response.end(encode({ error: control.present(error) }));
  } finally {
    clearInterval(keepAlive);
  }
}
