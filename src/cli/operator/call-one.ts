import type { IncomingMessage } from 'node:http';
import { BackdialError, errorFromBody } from '../../base/errors.js';
import { toJson, write } from '../terminal/output.js';
import { Progress, describeTransfer } from '../terminal/progress.js';
import { render } from '../terminal/result.js';
import { type Api, type ApiRequest, route } from './api.js';

/** One line of a stream or of a fan-out. */
export interface ResultLine {
  result?: unknown;
  /** A result that is bytes, in base64. */
  bytes?: string;
  error?: unknown;
  done?: boolean;
}

export interface Output {
  json: boolean;
  signal: AbortSignal;
}

export interface Call extends Output {
  api: Api;
  name: string;
  inputBytes: number;
  /** Posts the input to a route. */
  post: (path: string, onSent?: ApiRequest['onSent']) => Promise<IncomingMessage>;
}

export function valueOf({ result, bytes }: ResultLine): unknown {
  return bytes === undefined ? result : Buffer.from(bytes, 'base64');
}

export function describeWait(seconds: number): string {
  return `waiting for the result, ${Math.floor(seconds)}s`;
}

export function show(value: unknown, { json, signal }: Output, indented?: boolean): Promise<void> {
  const asJson = Buffer.isBuffer(value) && json ? { bytes: value.toString('base64') } : value;
  return write(json ? `${toJson(asJson, indented)}\n` : render(value, indented), signal);
}

async function showStream(response: IncomingMessage, call: Call): Promise<void> {
  for await (const line of call.api.records<ResultLine>(response)) {
    if (line.done) return;
    if (line.error) throw errorFromBody(line.error, 'COMMAND_FAILED');
    await show(valueOf(line), call, false);
  }
  throw new BackdialError('LINK_CLOSED', 'the stream was cut before its end');
}

async function showResult(response: IncomingMessage, call: Call): Promise<void> {
  const { api, json, signal } = call;
  const isBytes = response.headers['backdial-result'] === 'bytes';
  // Bytes for a terminal are collected first, to check whether they are safe to print.
  const passOn = isBytes && !json && !process.stdout.isTTY;
  const total = Number(response.headers['content-length']);
  const pieces: Buffer[] = [];
  let received = 0;
  const progress = new Progress(
    (seconds) => `receiving ${describeTransfer(received, total, seconds)}`,
  );
  try {
    for await (const piece of api.chunks(response)) {
      received += piece.length;
      if (passOn) await write(piece, signal);
      else pieces.push(piece);
    }
  } finally {
    progress.stop();
  }
  if (passOn) return;
  const body = Buffer.concat(pieces);
  await show(isBytes ? body : body.length > 0 ? api.parse(body.toString()) : undefined, call);
}

/** Runs a command on one agent, and prints its result or its stream. */
export async function callOne(id: string, call: Call): Promise<void> {
  const { name, inputBytes: total, post } = call;
  let sent = total;
  const progress = new Progress((seconds) =>
    sent < total ? `sending ${describeTransfer(sent, total, seconds)}` : describeWait(seconds),
  );
  const onSent = (bytes: number): void => void (sent = bytes);
  const response = await post(route`/v1/agents/${id}/commands/${name}`, onSent).finally(() =>
    progress.stop(),
  );
  const streams = response.headers['backdial-result'] === 'stream';
  await (streams ? showStream(response, call) : showResult(response, call));
}
