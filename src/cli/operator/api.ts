import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { within } from '../../base/deadline.js';
import { BackdialError, errorFromBody, hasCode, systemCode } from '../../base/errors.js';
import { splitLines } from '../../base/lines.js';
import { isObject } from '../../base/options.js';
import { VERSION } from '../../base/version.js';
import { DEFAULT_TIMEOUT } from '../../dialer/route.js';
import { connectFailure, explainFailure } from '../../net/connect-failure.js';
import { below, shownUrl } from '../../net/server-url.js';
import { openSocket } from '../../net/socket.js';
import { withLossWarning } from './outcome.js';
import type { Target } from './target.js';

export type Query = Record<string, string | number | boolean | readonly string[] | undefined>;

export interface Body {
  type: string;
  bytes: Buffer;
}

export interface ApiRequest {
  query?: Query;
  body?: Body;
  headers?: Record<string, string>;
  /** How many milliseconds to wait for the response headers. */
  timeout?: number;
  /** Called with the number of body bytes sent so far. */
  onSent?: (bytes: number) => void;
  /**
   * A warning to add to the error if the response is lost, such as "the command may have run". A
   * GET changes nothing, so it needs none.
   */
  lossWarning?: string;
}

/** The size limit of a response that is read whole. It must fit in a JavaScript string. */
export const MAX_JSON = 500 * 1024 * 1024;
const UPLOAD_PIECE = 256 * 1024;
const PAGE_SIZE = 5000;

/** The timeout of the second connection that `#explainCut` makes, in milliseconds. */
const DIAGNOSIS_TIMEOUT = 2000;
const MAY_HAVE_CHANGED = 'the change may have been made';

function isCut(error: unknown): error is BackdialError {
  const code = hasCode(error, 'CONNECT_FAILED') ? systemCode(error.cause) : undefined;
  return /^(ECONNRESET|ECONNABORTED|EPIPE|ETIMEDOUT|EHOSTUNREACH|ENETUNREACH)$/.test(code ?? '');
}

export function jsonBody(value: unknown): Body {
  return { type: 'application/json', bytes: Buffer.from(JSON.stringify(value)) };
}

/** A template tag that builds a URL path. Each value is encoded as one path segment. */
export function route(parts: TemplateStringsArray, ...values: string[]): string {
  return String.raw(parts, ...values.map(encodeURIComponent));
}

function searchOf(query: Query = {}): string {
  const pairs = Object.entries(query).flatMap(([name, value = []]) =>
    [value].flat().map((each): [string, string] => [name, String(each)]),
  );
  return pairs.length > 0 ? `?${new URLSearchParams(pairs).toString()}` : '';
}

/** A client for the server's HTTP API. It uses the same proxy and TLS settings as a link. */
export class Api {
  readonly #target: Target;
  readonly #signal: AbortSignal;
  readonly #timeout: number;
  readonly #where: string;
  /** The `lossWarning` of each response that is being read. */
  readonly #lossWarnings = new WeakMap<IncomingMessage, string | undefined>();

  constructor(target: Target, signal: AbortSignal, timeout = DEFAULT_TIMEOUT) {
    this.#target = target;
    this.#signal = signal;
    this.#timeout = timeout;
    this.#where = shownUrl(target.url);
  }

  /** Sends a request, and resolves with a successful response. The caller reads its body. */
  async send(method: string, path: string, options: ApiRequest = {}): Promise<IncomingMessage> {
    const wait = { signal: this.#signal, timeout: options.timeout };
    const over = new AbortController();
    const signal = AbortSignal.any([this.#signal, over.signal]);
    const size = options.body?.bytes.length ?? 0;
    // The server acts only on a complete request, so the warning applies only once the last piece
    // is being sent.
    const sending: { begun?: true; lossWarning?: string } = {};
    const onSent = (bytes: number): void => {
      sending.begun = true;
      if (method !== 'GET' && bytes + UPLOAD_PIECE >= size) {
        sending.lossWarning = options.lossWarning ?? MAY_HAVE_CHANGED;
      }
      options.onSent?.(bytes);
    };
    try {
      return await within(
        `the request to ${this.#where}`,
        wait,
        this.#timeout,
        async (deadline) => {
          const response = await deadline.race(
            this.#exchange(method, path, { ...options, onSent }, signal),
          );
          this.#lossWarnings.set(response, sending.lossWarning);
          response.once('close', () => over.abort());
          if ((response.statusCode ?? 0) < 300) return response;
          const failure = await deadline.race(this.#failureOf(response));
          if (failure.code === 'NOT_FOUND') await deadline.race(this.#checkPath(this.#signal));
          throw failure;
        },
      );
    } catch (error) {
      over.abort();
      const cut = sending.begun && isCut(error);
      throw cut
        ? await this.#explainCut(error, sending.lossWarning)
        : withLossWarning(error, sending.lossWarning);
    }
  }

  async json<T>(method: string, path: string, options?: ApiRequest): Promise<T> {
    const response = await this.send(method, path, options);
    const what = `the answer of ${this.#where}`;
    const text = await within(what, { signal: this.#signal }, this.#timeout, (deadline) =>
      deadline.race(this.text(response)),
    ).catch((error: unknown) => {
      throw withLossWarning(error, this.#lossWarnings.get(response));
    });
    return (response.statusCode === 204 ? undefined : this.parse(text)) as T;
  }

  /** Fetches all pages of a list. Each page holds its items under `key`. */
  async list<T>(path: string, key: string, query: Query): Promise<T[]> {
    const items: T[] = [];
    let after: string | undefined;
    do {
      const options = { query: { ...query, after, limit: PAGE_SIZE } };
      const page = await this.json<Record<string, unknown> | null>('GET', path, options);
      if (!Array.isArray(page?.[key])) throw this.#notOurs('its answer is not a list');
      items.push(...(page[key] as T[]));
      after = (page.next as string | null) ?? undefined;
    } while (after !== undefined);
    return items;
  }

  /** Yields the body in chunks. It throws if the body is cut short. */
  async *chunks(response: IncomingMessage): AsyncGenerator<Buffer> {
    try {
      yield* response;
    } catch (cause) {
      const message = `the connection to ${this.#where} was cut before the end of the answer`;
      throw withLossWarning(
        new BackdialError('LINK_CLOSED', message, { cause }),
        this.#lossWarnings.get(response),
      );
    }
  }

  async text(response: IncomingMessage): Promise<string> {
    const pieces: Buffer[] = [];
    let size = 0;
    for await (const piece of this.chunks(response)) {
      if ((size += piece.length) > MAX_JSON) throw this.#notOurs('its answer is too long');
      pieces.push(piece);
    }
    return Buffer.concat(pieces).toString();
  }

  /** The values of an NDJSON body. Blank lines only keep the connection alive. */
  async *records<T>(response: IncomingMessage): AsyncGenerator<T> {
    const overflow = (): Error => this.#notOurs('a line of its answer is too long');
    for await (const line of splitLines(this.chunks(response), MAX_JSON, overflow)) {
      if (line !== '') yield this.parse(line) as T;
    }
  }

  parse(text: string): unknown {
    try {
      return JSON.parse(text);
    } catch {
      throw this.#notOurs('its answer is not JSON');
    }
  }

  async #exchange(
    method: string,
    path: string,
    options: ApiRequest,
    signal: AbortSignal,
  ): Promise<IncomingMessage> {
    const { url, token, headers } = this.#target;
    const { body, query, onSent } = options;
    const socket = await openSocket(url, this.#target, signal);
    const bytes = body?.bytes ?? Buffer.alloc(0);
    const outgoing = request({
      method,
      // The path is joined as text, because the URL class would resolve a segment such as "..".
      path: below(url, '/').pathname.slice(0, -1) + path + searchOf(query),
      createConnection: () => socket,
      headers: {
        Host: url.host,
        // With "close", a server that refuses a large body would reset the connection before we
        // could read its reason.
        Connection: 'keep-alive',
        'User-Agent': `backdial/${VERSION}`,
        ...headers,
        ...options.headers,
        Authorization: `Bearer ${token() ?? ''}`,
        ...(body && { 'Content-Type': body.type, 'Content-Length': bytes.length }),
      },
    }).on('error', () => undefined);
    const sendFrom = (start: number): void => {
      onSent?.(Math.min(start, bytes.length));
      const end = start + UPLOAD_PIECE;
      if (start >= bytes.length) outgoing.end();
      else outgoing.write(bytes.subarray(start, end), (error) => error ?? sendFrom(end));
    };
    sendFrom(0);
    try {
      return ((await once(outgoing, 'response')) as [IncomingMessage])[0];
    } catch (cause) {
      throw explainFailure(this.#where, cause);
    }
  }

  async #failureOf(response: IncomingMessage): Promise<BackdialError> {
    const { statusCode = 0 } = response;
    const body = await this.text(response)
      .then((text) => this.parse(text))
      .catch(() => undefined);
    if (isObject(body) && isObject(body.error)) return errorFromBody(body.error, 'INTERNAL');
    if (statusCode >= 500 && this.#lossWarnings.get(response)) {
      // A proxy gives the same answer whether the server was already down or failed during this
      // request. The request may therefore have been carried out.
      const message = `a proxy at ${this.#where} answered ${statusCode} in place of the server`;
      return new BackdialError('LINK_CLOSED', message);
    }
    return this.#notOurs(`it answered ${statusCode}`);
  }

  /**
   * Explains a connection that was cut before the response. A server that requires TLS or a client
   * certificate cuts every connection. We therefore connect again, and give that advice only if the
   * second connection is cut too.
   */
  async #explainCut(cut: BackdialError, lossWarning: string | undefined): Promise<BackdialError> {
    const signal = AbortSignal.any([this.#signal, AbortSignal.timeout(DIAGNOSIS_TIMEOUT)]);
    const always = await this.#exchange('GET', '/healthz', {}, signal).then(
      (health) => void health.destroy(),
      isCut,
    );
    if (always && !lossWarning) return cut;
    const lost = `the connection to ${this.#where} was cut before the answer`;
    const advice = always && `a second one was cut too (${cut.message})`;
    const message = [lost, lossWarning, advice].filter(Boolean).join('; ');
    return new BackdialError('LINK_CLOSED', message, { cause: cut });
  }

  /**
   * Checks the path in the server's URL after a 404. The path may be a proxy's prefix, which is
   * fine. It may also be the server's --path, which is only for agents and has no API below it.
   */
  async #checkPath(signal: AbortSignal): Promise<void> {
    if (this.#target.url.pathname === '/') return;
    const health = await this.#exchange('GET', '/healthz', {}, signal);
    if (health.destroy().statusCode !== 404) return;
    const remedy = "leave the server's --path out of --server, since it is for agents alone";
    throw connectFailure(`there is no API at ${this.#where}; ${remedy}`, { lasting: true });
  }

  #notOurs(what: string): BackdialError {
    const remedy = 'check --server, and that "backdial server" is running there';
    return connectFailure(`cannot use ${this.#where}: ${what}; ${remedy}`, { lasting: true });
  }
}
