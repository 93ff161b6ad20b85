import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { BackdialError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { ResumeOption } from '../../link/resume/option.js';
import { parseServerUrl, shownUrl } from '../../net/server-url.js';
import type { NetworkOptions } from '../../net/socket.js';
import {
  DEFAULT_ADDRESS,
  DEFAULT_DATA,
  type LocalServer,
  noLocalServer,
  pinnedTo,
  readLocalServer,
} from '../local-server.js';
import * as kinds from '../options/kinds.js';
import * as network from '../options/network.js';
import { positiveDuration } from '../options/quantities.js';
import type { Table, Values } from '../options/table.js';
import { cleanToken, readToken } from '../options/text-file.js';
import { runningServers } from '../server-discovery.js';
import { usageError } from '../usage-error.js';

/** The options that all operator commands share, so that one config file works for all of them. */
export const OPERATOR = {
  server: {
    takes: 'URL',
    kind: kinds.parsedBy(parseServerUrl),
    aliases: ['url'],
    help: "the server's address (default: the one that runs on --data)",
  },
  data: {
    takes: 'DIR',
    kind: kinds.path,
    help: `the folder of a server on this machine, for its address and admin token (default: ${DEFAULT_DATA}, or that of your one running server)`,
  },
  ...network.DIALLING,
  resume: network.RESUME,
  timeout: {
    takes: 'TIME',
    kind: positiveDuration,
    help: 'how long to wait for an answer (default: 30s)',
  },
} satisfies Table;

/** A server's address, with the token and network settings for reaching it. */
export interface Target extends NetworkOptions {
  url: URL;
  token: () => string | undefined;
  headers: Record<string, string> | undefined;
  resume: ResumeOption;
  /** The TLS certificate of a server on this machine, in PEM. */
  certificate?: string;
}

function names(given: URL, { url }: LocalServer): boolean {
  // localhost may also resolve to ::1, where another program could listen. It counts as a match,
  // but the caller then dials `url`.
  const host = given.hostname === 'localhost' ? url.hostname : given.hostname;
  return shownUrl(given).replace(given.hostname, host).replace(/\/$/, '') === shownUrl(url);
}

/**
 * Picks the data folder when `--data` is not given. One in the working directory wins even if its
 * server is stopped, so that a command never goes to another server by accident.
 */
function defaultData(server: URL | undefined): string {
  const here = resolve(DEFAULT_DATA);
  const running = existsSync(here) ? [] : runningServers();
  const folders = running.filter((each) => !server || names(server, each)).map(({ data }) => data);
  if (folders.length <= 1) return folders[0] ?? here;
  throw usageError(
    `several servers are running; choose one with --data: ${folders.sort().join(', ')}`,
  );
}

function localToken(data: string): () => string {
  const { BACKDIAL_ADMIN_TOKEN: set } = process.env;
  const path = join(data, 'admin.token');
  if (set?.trim()) return () => cleanToken(set, 'BACKDIAL_ADMIN_TOKEN');
  if (existsSync(path)) return () => readToken(path);
  throw noToken(`there is no ${path}`);
}

function noToken(reason: string): BackdialError {
  const remedy = 'give a token with BACKDIAL_TOKEN or --token-file';
  return new BackdialError('UNAUTHORIZED', `${reason}; ${remedy}`);
}

/**
 * Wraps `token` so that each use first checks that the local server is still running. A command
 * that reconnects could otherwise send the token to another program on that port.
 */
function whileRunning(data: string, url: URL, token: Target['token']): Target['token'] {
  return () => {
    const now = readLocalServer(data);
    if (!now) throw noLocalServer(data);
    if (now.url.href === url.href) return token();
    const message = `the server on ${data} has moved to ${shownUrl(now.url)}; run this command again`;
    throw new BackdialError('UNAVAILABLE', message);
  };
}

/** Decides which server to use. The local admin token is sent only to the local server. */
export function findTarget(values: Values<typeof OPERATOR>, log: Log): Target {
  const { server, headers } = values;
  const given = (values.token ?? values.tokenFile) ? network.tokenSource(values) : undefined;
  const { resume = true } = values;
  const options = { ...network.networkOptions(values), headers, resume };
  if (server && given) {
    network.warnIfExposed(server, log);
    return { ...options, url: server, token: given };
  }
  const data = values.data ?? defaultData(server);
  const local = readLocalServer(data);
  if (server && !(local && names(server, local))) {
    throw noToken(`no token was given for ${shownUrl(server)}`);
  }
  if (!local) {
    if (given) return { ...options, url: parseServerUrl(DEFAULT_ADDRESS), token: given };
    throw noLocalServer(data);
  }
  const tls = local.certificate ? pinnedTo(data, options.tls) : options.tls;
  const token = whileRunning(data, local.url, given ?? localToken(data));
  return {
    url: local.url,
    token,
    headers,
    resume,
    tls,
    proxy: false,
    certificate: local.certificate,
  };
}
