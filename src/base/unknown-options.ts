// Warns of options that a library function does not know. A mistyped `tls` or `timeout` would
// otherwise be silently ignored. It is not an error, so that programs that pass extra keys still
// work.
import type { WaitOptions } from './deadline.js';
import { isObject } from './options.js';
import { suggestion } from './spelling.js';
import { quote } from './text.js';

/** A list of every option of `T`. The compiler reports a list that no longer matches the type. */
export type OptionNames<T> = Record<keyof T, true>;

export const WAIT_OPTIONS: OptionNames<WaitOptions> = { signal: true, timeout: true };

/**
 * Makes a list of options that are passed on to Node. These cannot be checked against a type,
 * because they differ between versions of Node.
 */
export function namesIn(words: string): Record<string, true> {
  return Object.fromEntries(words.split(/\s+/).map((name) => [name, true]));
}

const SOCKET = `allowHalfOpen autoSelectFamily autoSelectFamilyAttemptTimeout blockList family hints
  highWaterMark host keepAlive keepAliveInitialDelay localAddress localPort lookup noDelay onread
  path port signal timeout`;

/** What `node:tls` and `node:https` take, as a client or as a server. */
export const TLS_OPTIONS = namesIn(`${SOCKET} ALPNCallback ALPNProtocols SNICallback
  allowPartialTrustChain ca cert certificateCompression checkServerIdentity ciphers clientCertEngine
  crl dhparam ecdhCurve enableTrace handshakeTimeout honorCipherOrder key maxVersion minDHSize
  minVersion passphrase pauseOnConnect pfx privateKeyEngine privateKeyIdentifier pskCallback
  pskIdentityHint rejectUnauthorized requestCert requestOCSP secureContext secureOptions
  secureProtocol servername session sessionIdContext sessionTimeout sigalgs socket ticketKeys
  IncomingMessage ServerResponse connectionsCheckingInterval headersTimeout insecureHTTPParser
  joinDuplicateHeaders keepAliveTimeout maxHeaderSize requestTimeout requireHostHeader`);

/** What `http.Agent` takes. */
export const HTTP_AGENT_OPTIONS = namesIn(`${SOCKET} agentKeepAliveTimeoutBuffer defaultPort
  keepAliveMsecs maxFreeSockets maxSockets maxTotalSockets protocol scheduling`);

/** A call may be made a million times, so each warning is given once, and only this many in all. */
const MAX_WARNINGS = 100;
const warned = new Set<string>();

/** Emits a process warning for each key of `options` that has a value and is not in `known`. */
export function warnOfUnknown(owner: string, options: unknown, known: Record<string, true>): void {
  if (!isObject(options)) return;
  for (const key of Object.keys(options)) {
    if (known[key] === true || options[key] === undefined) continue;
    const fact = `${owner} has no option ${quote(key)}`;
    if (warned.has(fact) || warned.size >= MAX_WARNINGS) continue;
    warned.add(fact);
    const message = `backdial: ${fact}${suggestion(key, Object.keys(known))}`;
    process.emitWarning(message, { code: 'BACKDIAL_UNKNOWN_OPTION' });
  }
}
