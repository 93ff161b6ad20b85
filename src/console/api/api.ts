import { Failure, cutShort, failureOf } from './failure.js';

export interface Sending {
  /** JSON text, or a file. */
  body?: string | Blob;
  accept?: string;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

const PAGE_SIZE = 5000;

export function devicePath(id: string): string {
  return `v1/agents/${encodeURIComponent(id)}`;
}

export function servicePath(id: string, service: string): string {
  return `${devicePath(id)}/services/${encodeURIComponent(service)}`;
}

/**
 * A client for the HTTP API, with one token. Paths are relative, so that a proxy may add a prefix.
 */
export class Api {
  readonly #token: string;
  readonly #onUnauthorized: (reason: Failure) => void;

  constructor(token: string, onUnauthorized: (reason: Failure) => void) {
    this.#token = token;
    this.#onUnauthorized = onUnauthorized;
  }

  /** Sends a request, and resolves when the headers of a successful response have arrived. */
  async send(method: string, path: string, sending: Sending = {}): Promise<Response> {
    const { body, signal, accept = '*/*' } = sending;
    const headers = {
      ...sending.headers,
      accept,
      authorization: `Bearer ${this.#token}`,
      ...(typeof body === 'string' && { 'content-type': 'application/json' }),
    };
    // Besides disabling the cache, no-store stops the browser from making one tab's stream wait for
    // that of another tab.
    const init = { method, headers, body, signal, cache: 'no-store' } as const;
    const response = await fetch(path, init).catch(() => {
      throw new Failure({ message: 'the server cannot be reached' });
    });
    if (response.ok) return response;
    const failure = await failureOf(response);
    if (response.status === 401) this.#onUnauthorized(failure);
    throw failure;
  }

  async json<T>(method: string, path: string, sending?: Sending): Promise<T> {
    const response = await this.send(method, path, sending);
    return (await response.json().catch(() => Promise.reject(cutShort()))) as T;
  }

  /** Fetches all pages of a list. */
  async list<T>(
    name: 'agents' | 'tokens' | 'jobs',
    signal: AbortSignal,
    filter = {},
  ): Promise<T[]> {
    const query = new URLSearchParams({ ...filter, limit: String(PAGE_SIZE) });
    const pages: T[][] = [];
    for (;;) {
      type Page = Record<typeof name, T[]> & { next: string | null };
      const page = await this.json<Page>('GET', `v1/${name}?${query.toString()}`, { signal });
      pages.push(page[name]);
      if (page.next === null) return pages.flat();
      query.set('after', page.next);
    }
  }
}
