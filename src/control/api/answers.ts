import type { ServerResponse } from 'node:http';
import { jsonSize } from '../../protocol/weight.js';
import { drained } from '../http/drained.js';
import type { Call, OpenCall } from './endpoint.js';
import { JSON_TYPE, NDJSON_TYPE, SSE_TYPE } from './endpoint.js';

/**
 * The interval between keepalives. Proxies close connections that are idle for 30 to 60 seconds.
 */
const KEEPALIVE = 15_000;
/**
 * A response up to this size, such as an error or a new token, is sent even when memory is short.
 */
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

/**
 * Sends a JSON response. It throws before sending if there is no memory for a large one, because a
 * response that has started can only be cut off.
 */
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

/**
 * Wraps a result for a JSON line. Bytes go in the field `bytes` as base64, and JSON in `result`.
 */
export function asField(value: unknown): { result: unknown } | { bytes: string } {
  return Buffer.isBuffer(value) ? { bytes: value.toString('base64') } : { result: value ?? null };
}

/**
 * Streams items as NDJSON, or as server-sent events if the client asks, with backpressure. If the
 * stream fails, the last line is the error. If it completes, the last line is `last`.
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
  // The response to HEAD must end after the headers, or the client's next request would wait
  // forever.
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
