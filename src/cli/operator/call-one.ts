// A call to one device over HTTP, which is used when there is no --wait. Unlike an operator link,
// HTTP works behind a proxy that does not support WebSockets.
import type { IncomingMessage } from 'node:http';
import { BackdialError, errorFromBody } from '../../base/errors.js';
import { write } from '../terminal/output.js';
import { Progress, describeTransfer } from '../terminal/progress.js';
import { type Api, type ApiRequest, route } from './api.js';
import { type Output, show, showItems, withProgress } from './call-output.js';

/** One line of a stream or of a fan-out. */
export interface ResultLine {
  result?: unknown;
  /** A result that is bytes, in base64. */
  bytes?: string;
  error?: unknown;
  done?: boolean;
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

async function* itemsOf(response: IncomingMessage, api: Api): AsyncGenerator {
  for await (const line of api.records<ResultLine>(response)) {
    if (line.done) return;
    if (line.error) throw errorFromBody(line.error, 'COMMAND_FAILED');
    yield valueOf(line);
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
  const { api, name, inputBytes, post } = call;
  const path = route`/v1/agents/${id}/commands/${name}`;
  const response = await withProgress((onSent) => post(path, onSent), inputBytes);
  const streams = response.headers['backdial-result'] === 'stream';
  await (streams ? showItems(itemsOf(response, api), call) : showResult(response, call));
}
