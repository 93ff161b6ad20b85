import { Failure, cutShort, failureOf } from './failure.js';

export interface Sending {
  /** JSON text. */
  body?: string;
  accept?: string;
  headers?: Record<string, string>;
  signal?: AbortSignal;
}

const PAGE_SIZE = 5000;

export function devicePath(id: string): string {
  return `v1/agents/${encodeURIComponent(id)}`;
}

/** The HTTP API as one token uses it. Paths are relative, so that a proxy may add a prefix. */
export class Api {
  readonly #token: string;
  readonly #onLapse: (reason: Failure) => void;

  constructor(token: string, onLapse: (reason: Failure) => void) {
    this.#token = token;
    this.#onLapse = onLapse;
  }

  /** Resolves once the headers of a success have come. */
  async send(method: string, path: string, sending: Sending = {}): Promise<Response> {
    const { body, signal, accept = '*/*' } = sending;
    const headers = {
      ...sending.headers,
      accept,
      authorization: `Bearer ${this.#token}`,
      ...(body !== undefined && { 'content-type': 'application/json' }),
    };
    // With no-store the browser also does not make one tab's stream wait for another's.
    const init = { method, headers, body, signal, cache: 'no-store' } as const;
    const response = await fetch(path, init).catch(() => {
      throw new Failure({ message: 'the server cannot be reached' });
    });
    if (response.ok) return response;
    const failure = await failureOf(response);
    if (response.status === 401) this.#onLapse(failure);
    throw failure;
  }

  async json<T>(method: string, path: string, sending?: Sending): Promise<T> {
    const response = await this.send(method, path, sending);
    return (await response.json().catch(() => Promise.reject(cutShort()))) as T;
  }

  /** Every page of a list. */
  async list<T>(name: 'agents' | 'tokens', signal: AbortSignal, filter = {}): Promise<T[]> {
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
