import { isObject } from '../../base/options.js';
import { type OptionNames, TLS_OPTIONS, warnOfUnknown } from '../../base/unknown-options.js';
import type { LinkOptions } from './connector.js';

const LINK_OPTIONS: OptionNames<LinkOptions> = {
  id: true,
  token: true,
  headers: true,
  keepAlive: true,
  limits: true,
  tls: true,
  proxy: true,
  budget: true,
  createConnection: true,
};

/**
 * Warns of unknown options to a function that dials a server. `own` lists the options that the
 * function has in addition to `LinkOptions`.
 */
export function warnOfUnknownLinkOptions<T extends LinkOptions>(
  owner: string,
  options: T,
  own: OptionNames<Omit<T, keyof LinkOptions>>,
): void {
  if (!isObject(options)) return;
  warnOfUnknown(owner, options, { ...LINK_OPTIONS, ...own });
  warnOfUnknown(`the tls of ${owner}`, options.tls, TLS_OPTIONS);
}
