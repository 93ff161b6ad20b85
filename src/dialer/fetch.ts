import { type ClientRequest, type IncomingMessage, request, validateHeaderValue } from 'node:http';
import { type Duplex, Readable, pipeline } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { Deadline, type WaitOptions } from '../base/deadline.js';
import { BackdialError, messageOf, systemCode } from '../base/errors.js';

export type FetchInit = Pick<RequestInit, 'method' | 'headers' | 'body'> & WaitOptions;

const NO_BODY = [204, 205, 304];
/**
 * Headers that we set, whatever the caller gives. `keep-alive` would leave the stream open, and a
 * wrong length would stall it.
 */
const OWN_HEADERS = ['connection', 'content-length', 'transfer-encoding'];
const DECODERS = new Map<string | undefined, () => Duplex>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);

/** Converts a failure of HTTP on a stream to a BackdialError. */
function httpFailure(cause: unknown, stream: Duplex): BackdialError {
  if (stream.errored instanceof BackdialError) return stream.errored;
  if (cause instanceof BackdialError) return cause;
  const code = systemCode(cause) === 'ECONNRESET' ? 'STREAM_RESET' : 'PROTOCOL_ERROR';
  const message = `the service gave no whole HTTP answer: ${messageOf(cause)}`;
  return new BackdialError(code, message, { cause });
}

function knownLength(body: RequestInit['body']): number | undefined {
  if (typeof body === 'string' || body instanceof URLSearchParams) {
    return Buffer.byteLength(body.toString());
  }
  if (body instanceof Blob) return body.size;
  return body instanceof ArrayBuffer || ArrayBuffer.isView(body) ? body.byteLength : undefined;
}

function toRequest(target: string, { method, headers, body }: FetchInit): [Request, string] {
  try {
    const url = new URL(target.startsWith('/') ? 'http://localhost' : target, 'http://localhost');
    const standard = new Request(url, { method, headers, body, duplex: 'half' });
    if (!standard.headers.has('host')) standard.headers.set('host', url.host);
    const statedLength = standard.headers.get('content-length');
    for (const name of OWN_HEADERS) standard.headers.delete(name);
    if (standard.body) {
      const length = knownLength(body) ?? statedLength;
      if (length === null) standard.headers.set('transfer-encoding', 'chunked');
      else standard.headers.set('content-length', String(length));
    }
    for (const [name, value] of standard.headers) validateHeaderValue(name, value);
    // A path is sent as written, except that characters not allowed in a request line are escaped.
    const path = target.startsWith('/') ? target : url.pathname + url.search;
    return [standard, path.replace(/#.*/s, '').replace(/[^!-~]+/g, encodeURIComponent)];
  } catch (cause) {
    throw new BackdialError('INVALID_INPUT', `cannot make the request: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function toBody(incoming: IncomingMessage, stream: Duplex): ReadableStream<Uint8Array> {
  const { 'content-encoding': encoding, 'content-length': length } = incoming.headers;
  // An empty body is not decoded, because zlib would report it as truncated.
  const decoder = length === '0' ? undefined : DECODERS.get(encoding?.toLowerCase())?.();
  const source = decoder ? pipeline(incoming, decoder, () => undefined) : incoming;
  const chunks = source.on('error', () => undefined)[Symbol.asyncIterator]();
  return new ReadableStream({
    async pull(controller) {
      const step = await chunks.next().catch((error: unknown) => {
        throw httpFailure(error, stream);
      });
      if (step.done) controller.close();
      else controller.enqueue(step.value as Buffer);
    },
    cancel: () => void stream.destroy(),
  });
}

function toResponse(incoming: IncomingMessage, method: string, stream: Duplex): Response {
  const { statusCode: status = 0, statusMessage: statusText, headersDistinct } = incoming;
  const headers = Object.entries(headersDistinct).flatMap(([name, values = []]) =>
    values.map((value) => [name, value] as [string, string]),
  );
  const empty = method === 'HEAD' || NO_BODY.includes(status);
  if (empty) incoming.resume();
  return new Response(empty ? null : toBody(incoming, stream), { status, statusText, headers });
}

/** Sends a request body. `pipeline` would report a failing body as if the service had closed. */
function upload(body: ReadableStream, outgoing: ClientRequest, fail: (error: Error) => void): void {
  const source = Readable.fromWeb(body).on('error', (cause) => {
    const message = `the body of the request failed: ${messageOf(cause)}`;
    fail(new BackdialError('ABORTED', message, { cause }));
  });
  source.pipe(outgoing).once('close', () => source.destroy());
}

/** Makes one HTTP request on a new stream. `timeout` and `signal` cover the body too. */
export async function fetchOver(
  dial: () => Promise<Duplex>,
  target: string | URL,
  init: FetchInit,
): Promise<Response> {
  if (typeof target !== 'string' && !(target instanceof URL)) {
    // The value is not shown, since a Request's headers may hold a secret.
    throw new BackdialError(
      'INVALID_OPTION',
      'the first argument of fetch must be a path or a URL',
    );
  }
  const [{ method, headers, body }, path] = toRequest(String(target), init);
  const deadline = new Deadline('the request', init);
  const stream = await dial().catch((error: unknown) => {
    deadline.clear();
    throw error;
  });
  // A stream that has already failed would close before the request listens for that, and the
  // request would hang.
  if (stream.destroyed) {
    deadline.clear();
    throw httpFailure(stream.errored, stream);
  }
  stream.once('close', () => deadline.clear());
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      const failure = httpFailure(error, stream);
      reject(failure);
      stream.destroy(failure);
    };
    const outgoing = request({
      method,
      path,
      headers: Object.fromEntries(headers),
      createConnection: () => stream,
    });
    outgoing.on('error', fail).once('response', (incoming) => {
      // Without this, a body that is delimited by the close would seem complete after a reset.
      stream.prependOnceListener('error', (error) => incoming.complete || incoming.destroy(error));
      try {
        resolve(toResponse(incoming, method, stream));
      } catch (error) {
        fail(error);
      }
    });
    outgoing.once('close', () => reject(httpFailure(new Error('it closed early'), stream)));
    deadline.onExpiry(fail);
    if (body) upload(body, outgoing, fail);
    else outgoing.end();
  });
}
