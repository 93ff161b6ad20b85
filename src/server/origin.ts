import type { IncomingMessage } from 'node:http';
import { BackdialError } from '../base/errors.js';
import { invalidOption, isStringList } from '../base/options.js';
import { quote } from '../base/text.js';

/** Stops pages of other sites from using a visitor's browser to reach the server. */
export class OriginPolicy {
  readonly #allowed: Set<string>;

  constructor(origins: readonly string[] = []) {
    const expected = 'a list of origins such as https://example.com, or *';
    if (!isStringList(origins)) throw invalidOption('origins', expected, origins);
    const normal = origins.map((origin) => {
      const url = URL.parse(origin);
      if (origin !== '*' && !url?.host) throw invalidOption('origins', expected, origin);
      return url ? `${url.protocol}//${url.host}` : origin;
    });
    this.#allowed = new Set(normal);
  }

  /** Whether `origin` is in the list, or the list has `*`. */
  lists(origin: string): boolean {
    return this.#allowed.has('*') || this.#allowed.has(origin);
  }

  check({ headers: { origin, host } }: IncomingMessage): void {
    if (origin === undefined || this.lists(origin)) return;
    if (host !== undefined && URL.parse(origin)?.host === host.toLowerCase()) return;
    const message = `pages of ${quote(origin)} are not allowed here; list it in origins (--origin)`;
    throw new BackdialError('FORBIDDEN', message);
  }
}
