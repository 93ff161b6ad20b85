import { type Api, type Sending, devicePath } from './api.js';
import { Failure, cutShort } from './failure.js';
import { valuesOf } from './lines.js';
import type { ErrorBody } from './types.js';

/** A command's result. `json` is undefined if the command returned nothing. */
export type Value = { json: unknown } | { bytes: Uint8Array<ArrayBuffer> };
export type Answer = { value: Value } | { items: AsyncIterable<Value> };
export type DeviceResult = { id: string } & ({ value: Value } | { failure: Failure });

export interface Invocation {
  name: string;
  /** JSON text. */
  input: string | undefined;
  /** Milliseconds. */
  timeout: number | undefined;
}

interface Line {
  id?: string;
  result?: unknown;
  bytes?: string;
  error?: ErrorBody;
  done?: true;
}

export function valueIn({ result, bytes }: Pick<Line, 'result' | 'bytes'>): Value {
  if (bytes === undefined) return { json: result };
  const text = atob(bytes);
  const decoded = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) decoded[at] = text.charCodeAt(at);
  return { bytes: decoded };
}

function commandPath({ name, timeout }: Invocation, tag?: string): string {
  // The browser would resolve these names as path segments, and so request another route.
  if (name === '.' || name === '..') {
    throw new Failure({ message: `a command named "${name}" cannot be called from a browser` });
  }
  const query = new URLSearchParams(tag === undefined ? {} : { tag });
  if (timeout !== undefined) query.set('timeout', String(timeout));
  return `commands/${encodeURIComponent(name)}?${query.toString()}`;
}

/** If the user typed no timeout, each device uses the timeout that it declares for the command. */
function sending({ input }: Invocation, signal: AbortSignal): Sending {
  return { body: input, signal, headers: { 'backdial-timeout': 'declared' } };
}

async function* itemsOf(response: Response): AsyncGenerator<Value> {
  for await (const line of valuesOf<Line>(response)) {
    if (line.error) throw new Failure(line.error);
    if (line.done) return;
    yield valueIn(line);
  }
  throw cutShort();
}

async function* resultsOf(response: Response, total: number): AsyncGenerator<DeviceResult> {
  let count = 0;
  for await (const line of valuesOf<Line>(response)) {
    const { id, error } = line;
    if (id === undefined) throw error ? new Failure(error) : cutShort();
    count++;
    yield error ? { id, failure: new Failure(error) } : { id, value: valueIn(line) };
  }
  if (count < total) throw cutShort();
}

export async function call(
  api: Api,
  id: string,
  invocation: Invocation,
  signal: AbortSignal,
): Promise<Answer> {
  const path = `${devicePath(id)}/${commandPath(invocation)}`;
  const response = await api.send('POST', path, sending(invocation, signal));
  const kind = response.headers.get('backdial-result');
  if (kind === 'stream') return { items: itemsOf(response) };
  const body = await response.arrayBuffer().catch(() => Promise.reject(cutShort()));
  if (kind === 'bytes') return { value: { bytes: new Uint8Array(body) } };
  const text = new TextDecoder().decode(body);
  return { value: { json: text === '' ? undefined : JSON.parse(text) } };
}

/** Runs a command on the devices that have `tag`, or on all devices if there is no tag. */
export async function fanOut(
  api: Api,
  tag: string | undefined,
  invocation: Invocation,
  signal: AbortSignal,
): Promise<{ total: number; results: AsyncIterable<DeviceResult> }> {
  const path = `v1/${commandPath(invocation, tag)}`;
  const response = await api.send('POST', path, sending(invocation, signal));
  const total = Number(response.headers.get('backdial-total'));
  return { total, results: resultsOf(response, total) };
}
