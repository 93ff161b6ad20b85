import { type OptionNames, TLS_OPTIONS, warnOfUnknown } from '../base/unknown-options.js';
import type { ServerOptions } from './server.js';

const SERVER_OPTIONS: OptionNames<ServerOptions> = {
  authenticate: true,
  tls: true,
  path: true,
  keepAlive: true,
  limits: true,
  resume: true,
  origins: true,
  trustProxy: true,
};

/**
 * Warns of unknown options to a function that creates a server. `own` lists the options that the
 * function has in addition to `ServerOptions`.
 */
export function warnOfUnknownServerOptions(
  owner: string,
  options: Partial<ServerOptions> | undefined,
  own?: Record<string, true>,
): void {
  warnOfUnknown(owner, options, { ...SERVER_OPTIONS, ...own });
  warnOfUnknown(`the tls of ${owner}`, options?.tls, TLS_OPTIONS);
}
