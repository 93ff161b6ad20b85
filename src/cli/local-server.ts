// Reads and writes server.json in the data folder. This file tells commands on the same machine
// where the server listens.
import { X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { bareHost } from '../base/address.js';
import { removeDurably, writeFileDurably } from '../base/durable-file.js';
import { BackdialError } from '../base/errors.js';
import { type ProcessIdentity, stateOf, thisProcess } from '../base/process-identity.js';
import { parseServerUrl } from '../net/server-url.js';
import { readText } from './options/text-file.js';
import { usageError } from './usage-error.js';

export const DEFAULT_ADDRESS = '127.0.0.1:9090';
export const DEFAULT_DATA = './backdial-data';

const FILE = 'server.json';
const FORMAT_VERSION = 1;
const LOOPBACK_OF: Record<string, string | undefined> = { '0.0.0.0': '127.0.0.1', '[::]': '[::1]' };

export interface LocalServer {
  url: URL;
  process: ProcessIdentity;
  /** The server's TLS certificate, in PEM. */
  certificate?: string;
}

/** The address at which this machine reaches a server that listens at `url`. */
export function localUrl(url: string): URL {
  const local = parseServerUrl(url);
  local.hostname = LOOPBACK_OF[local.hostname] ?? local.hostname;
  return local;
}

/**
 * The address to suggest to a client that verifies the certificate. A certificate rarely lists the
 * loopback address, so a name from it is used.
 */
export function certifiedUrl(url: URL, certificate: string | undefined): URL {
  if (!certificate) return url;
  const x509 = new X509Certificate(certificate);
  const host = bareHost(url);
  if (isIP(host) ? x509.checkIP(host) : x509.checkHost(host)) return url;
  const named = new URL(url);
  const listed = /(?:^|, )(?:DNS|IP Address):([\w.-]+)(?=,|$)/.exec(x509.subjectAltName ?? '');
  named.hostname = listed?.[1] ?? url.hostname;
  return named;
}

export async function recordLocalServer(data: string, url: string, chain?: string): Promise<void> {
  // Save only the first certificate, because a chain file may also hold the private key.
  const certificate = chain && new X509Certificate(chain).toString();
  const record = { version: FORMAT_VERSION, url, process: thisProcess(), certificate };
  await writeFileDurably(join(data, FILE), `${JSON.stringify(record)}\n`);
}

export function forgetLocalServer(data: string): Promise<void> {
  return removeDurably(join(data, FILE));
}

function readRecord(data: string): LocalServer | undefined {
  const path = join(data, FILE);
  if (!existsSync(path)) return undefined;
  const text = readText(path, "the server's address file");
  try {
    const saved = JSON.parse(text) as Omit<LocalServer, 'url'> & { version: number; url: string };
    if (saved.version === FORMAT_VERSION && saved.process.pid > 0) {
      return { ...saved, url: localUrl(saved.url) };
    }
  } catch {
    // The error is thrown below.
  }
  throw usageError(
    `${path} is damaged or from another release; restart the server, or give --server`,
  );
}

/**
 * Returns the server's record only if its process is still running. A killed server leaves its file
 * behind, and another program may then take its port.
 */
export function readLocalServer(data: string): LocalServer | undefined {
  const record = readRecord(data);
  return record && stateOf(record.process) === 'running' ? record : undefined;
}

/** Says why `readLocalServer` found nothing. */
export function noLocalServer(data: string): BackdialError {
  const record = readRecord(data);
  const remedy =
    record && stateOf(record.process) === 'elsewhere'
      ? 'for one in another container or on another machine, give --server and --token-file'
      : 'start one with "backdial server", or name one with --server or --data';
  return new BackdialError('UNAVAILABLE', `no server is running on ${data} here; ${remedy}`);
}

/**
 * TLS options that trust only the local server's own certificate, even if it is not issued for the
 * loopback address.
 */
export function pinnedTo(data: string, tls: ConnectionOptions = {}): ConnectionOptions {
  let pinned = '';
  const pin: ConnectionOptions = {
    allowPartialTrustChain: true,
    // Read for each connection, since the server may have loaded a new one.
    get ca() {
      return (pinned = readLocalServer(data)?.certificate ?? pinned);
    },
    checkServerIdentity: (_host, { raw }) =>
      new X509Certificate(pinned).raw.equals(raw)
        ? undefined
        : new Error(`its certificate is not the one in ${join(data, FILE)}`),
  };
  const descriptors = [tls, pin].map((each) => Object.getOwnPropertyDescriptors(each));
  return Object.defineProperties({}, { ...descriptors[0], ...descriptors[1] });
}
