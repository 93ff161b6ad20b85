// One HTTPS request to the CA. It does not use `fetch`, which takes neither a private CA nor a proxy.
import { once } from 'node:events';
import { type IncomingHttpHeaders, type IncomingMessage, request } from 'node:http';
import { attempt } from '../../base/attempt.js';
import { messageOf } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { clip, printable, quote } from '../../base/text.js';
import { VERSION } from '../../base/version.js';
import { askedDelay } from '../../net/retry-after.js';
import { openSocket } from '../../net/socket.js';
import { WEEK } from './schedule.js';

const REQUEST_TIMEOUT = 30_000;
const MAX_ANSWER = 256 * 1024;

export interface Answer {
  status: number;
  headers: IncomingHttpHeaders;
  text: string;
  /** The body, or an empty object if that is not a JSON object. */
  json: Record<string, unknown>;
  /** The milliseconds that Retry-After asks for, or 0. */
  wait: number;
}

/** A refusal by the CA. */
export class Problem extends Error {
  /** The last part of the problem's type, such as `rateLimited`. */
  readonly type: string;
  readonly answer: Answer | undefined;

  /** `document` is a problem document (RFC 7807), or whatever came in its place. */
  constructor(document: unknown, answer?: Answer) {
    const { type, detail } = isObject(document) ? document : {};
    const name = typeof type === 'string' ? (/\w{1,40}$/.exec(type)?.[0] ?? '') : '';
    const reason = typeof detail === 'string' ? `: ${printable(clip(detail, 500))}` : '';
    super(`the CA answered ${name || (answer?.status ?? 'with a refusal')}${reason}`);
    this.type = name;
    this.answer = answer;
  }
}

export interface Exchange {
  method: 'GET' | 'HEAD' | 'POST';
  body?: string;
  ca: string | Buffer | undefined;
  signal: AbortSignal;
}

async function read(response: IncomingMessage): Promise<Answer> {
  let text = '';
  for await (const piece of response.setEncoding('utf8')) {
    text += piece as string;
    if (text.length > MAX_ANSWER) throw new Error('its answer is too long');
  }
  const parsed = attempt((): unknown => JSON.parse(text));
  const { statusCode: status = 0, headers } = response;
  // Let's Encrypt counts by the week, so a longer Retry-After is a mistake.
  const wait = Math.min(askedDelay(response), WEEK);
  return { status, headers, text, json: isObject(parsed) ? parsed : {}, wait };
}

export async function exchange(address: string, options: Exchange): Promise<Answer> {
  const { method, body, ca, signal } = options;
  const url = URL.parse(address);
  if (url?.protocol !== 'https:')
    throw new Error(`the CA named ${quote(address)}, not an https URL`);
  signal.throwIfAborted();
  const ending = new AbortController();
  const end = (): void => ending.abort();
  const timer = setTimeout(end, REQUEST_TIMEOUT);
  signal.addEventListener('abort', end);
  try {
    const socket = await openSocket(new URL(`wss://${url.host}`), { tls: { ca } }, ending.signal);
    const sending = request({
      method,
      path: url.pathname + url.search,
      headers: {
        host: url.host,
        'user-agent': `backdial/${VERSION}`,
        ...(body === undefined ? {} : { 'content-type': 'application/jose+json' }),
      },
      createConnection: () => socket,
      signal: ending.signal,
    });
    sending.on('error', () => undefined);
    const [response] = (await once(sending.end(body), 'response')) as [IncomingMessage];
    return await read(response);
  } catch (cause) {
    // The advice in a failure to connect is written for agents, so it is reworded for the CA.
    const reason = ending.signal.aborted
      ? 'it did not answer in time'
      : messageOf(cause)
          .replace(/^cannot connect to wss:\S+ /, '')
          .replace('--ca (tls.ca)', '--acme-ca (acme.ca)')
          .replace('write ws://', 'check --acme-directory');
    throw new Error(`cannot reach the CA at ${url.host}: ${reason}`, { cause });
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', end);
    end();
  }
}
