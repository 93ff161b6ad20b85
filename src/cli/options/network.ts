import { statSync } from 'node:fs';
import { validateHeaderName, validateHeaderValue } from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import type { Log } from '../../base/log.js';
import type { ResumeOption } from '../../link/resume/option.js';
import { parseProxyUrl } from '../../net/proxy.js';
import { isExposed, shownUrl } from '../../net/server-url.js';
import type { NetworkOptions } from '../../net/socket.js';
import { usageError } from '../usage-error.js';
import * as kinds from './kinds.js';
import { duration, limits, positiveDuration } from './quantities.js';
import type { Option, Table, Values } from './table.js';
import { readPem, readToken } from './text-file.js';

const proxy = kinds.parsedBy((written): string | false =>
  /^(none|false|off)$/i.test(written) ? false : parseProxyUrl(written).href,
);

const headers = kinds.mapOf('"Name: value"', (value, place, name): string => {
  const written = kinds.text(value, place);
  try {
    validateHeaderName(name);
    validateHeaderValue(name, written);
    return written;
  } catch {
    throw kinds.wrong(place, "a header's name is one word, and its value one line of Latin-1 text");
  }
});

/** The options of everything that dials a server: the agent and the operator commands. */
export const DIALLING = {
  token: {
    takes: 'TOKEN',
    kind: kinds.token,
    alternative: 'tokenFile',
    help: 'the token; other users can see a flag, so prefer BACKDIAL_TOKEN or a file',
  },
  tokenFile: {
    takes: 'FILE',
    kind: kinds.path,
    alternative: 'token',
    help: 'a file with the token',
  },
  proxy: {
    takes: 'URL',
    kind: proxy,
    help: 'an http://, https:// or socks5:// proxy, or "none" (default: HTTPS_PROXY, NO_PROXY)',
  },
  'tls.ca': {
    flag: 'ca',
    takes: 'FILE',
    kind: kinds.path,
    help: 'the CAs to trust for the server, in place of the public ones',
  },
  'tls.cert': { flag: 'cert', takes: 'FILE', kind: kinds.path, help: 'a client certificate' },
  'tls.key': { flag: 'key', takes: 'FILE', kind: kinds.path, help: 'the key of that certificate' },
  headers: {
    flag: 'header',
    takes: 'NAME:VALUE',
    kind: headers,
    repeats: true,
    help: 'a header to send to the server',
  },
} satisfies Table;

/** Here `none` turns resumption off, while for other times it means no limit. */
const grace: kinds.Kind<ResumeOption> = (value, place) => {
  const written = typeof value === 'boolean' ? String(value) : kinds.text(value, place).trim();
  if (/^(none|never|off|false|0)$/i.test(written)) return false;
  return /^(on|true)$/i.test(written) || { grace: duration(value, place) };
};

export const RESUME = {
  takes: 'TIME',
  kind: grace,
  help: 'how long streams and calls wait for a lost connection to return, or "none" (default: 20s)',
} satisfies Option;

/** The options of either end of a link. */
export const LINK = {
  resume: { ...RESUME, help: `${RESUME.help.slice(0, -1)}; a server grants up to 5m)` },
  'keepAlive.interval': {
    takes: 'TIME',
    kind: positiveDuration,
    help: 'the time between pings (default: 15s)',
  },
  'keepAlive.timeout': {
    takes: 'TIME',
    kind: positiveDuration,
    help: 'the silence after a ping that ends a link (default: 15s)',
  },
  limits: {
    flag: 'limit',
    takes: 'NAME=VALUE',
    kind: limits,
    repeats: true,
    help: 'a limit to change, as in resultBytes=256MiB',
  },
} satisfies Table;

export function linkOptions(values: Values<typeof LINK>): {
  keepAlive: { interval?: number; timeout?: number };
  limits: typeof values.limits;
  resume: ResumeOption;
} {
  const keepAlive = {
    interval: values['keepAlive.interval'],
    timeout: values['keepAlive.timeout'],
  };
  return { keepAlive, limits: values.limits, resume: values.resume ?? true };
}

/**
 * Returns a function that reads the file again on each call. A pipe, as from `<(command)`, can be
 * read only once, so its content is kept.
 */
function rereading<T>(path: string, read: (path: string) => T): () => T {
  let kept: T | undefined;
  return () => {
    if (kept !== undefined) return kept;
    const value = read(path);
    if (statSync(path, { throwIfNoEntry: false })?.isFile() === false) kept = value;
    return value;
  };
}

/** Returns a function that gives the current token, since a token file may change. */
export function tokenSource({
  token,
  tokenFile,
}: Values<typeof DIALLING>): () => string | undefined {
  return tokenFile === undefined ? () => token : rereading(tokenFile, readToken);
}

/**
 * Builds the TLS and proxy options. With `checksFiles`, an unusable file is reported now, before
 * any connection is made.
 */
export function networkOptions(
  values: Values<typeof DIALLING>,
  checksFiles = true,
): NetworkOptions {
  if (!values['tls.cert'] !== !values['tls.key']) {
    throw usageError('a client certificate needs its key: give both --cert and --key');
  }
  const tls: ConnectionOptions = {};
  for (const name of ['ca', 'cert', 'key'] as const) {
    const path = values[`tls.${name}`];
    if (path === undefined) continue;
    const get = rereading(path, () =>
      readPem(path, `the --${name} file`, name === 'key' ? 'private key' : 'certificate'),
    );
    if (checksFiles) get();
    // Each connection reads the file again, and so picks up a renewed certificate.
    Object.defineProperty(tls, name, { get, enumerable: true });
  }
  return { tls, proxy: values.proxy };
}

export function warnIfExposed(url: URL, log: Log): void {
  if (!isExposed(url)) return;
  log.warn('the token travels unencrypted to another machine; use wss://', { url: shownUrl(url) });
}
