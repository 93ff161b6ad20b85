import { createHash } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import { BackdialError } from '../base/errors.js';

const WINDOW = 60_000;
/** The most entries kept in one window. This bounds the memory that failed logins can use. */
const MAX_ENTRIES = 50_000;
/** Headers that differ between two attempts with the same credentials. */
const VARYING = /^(sec-websocket-key|x-request-id|x-amzn-trace-id|traceparent)$/;

function fingerprint(address: string, request: IncomingMessage): string {
  const headers = Object.entries(request.headers).filter(([name]) => !VARYING.test(name));
  const certificate = (
    request.socket as { getPeerCertificate?(): { fingerprint256?: string } }
  ).getPeerCertificate?.();
  const parts = [address, request.url, headers, certificate?.fingerprint256];
  return createHash('sha256').update(JSON.stringify(parts)).digest('base64');
}

/**
 * Counts failed logins for each address, in windows of one minute. Once an address is over the
 * limit, credentials that have already failed are refused without a check. Other credentials are
 * still checked, so a bad device cannot lock out good ones behind the same NAT.
 */
export class FailedLogins {
  readonly #limit: number;
  readonly #counts = new Map<string, number>();
  readonly #knownBad = new Set<string>();
  #windowStart = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Throws if the address is over the limit and these credentials have already failed. */
  check(address: string | undefined = '', request: IncomingMessage): void {
    if (this.isOver(address) && this.#knownBad.has(fingerprint(address, request))) {
      throw this.#refusal();
    }
  }

  /** Notes a failure, and returns the error to answer it with. */
  note(
    address: string | undefined = '',
    request: IncomingMessage,
    error: BackdialError,
  ): BackdialError {
    if (this.isOver(address)) {
      if (this.#knownBad.size < MAX_ENTRIES) this.#knownBad.add(fingerprint(address, request));
      return this.#refusal();
    }
    const count = this.#counts.get(address) ?? 0;
    if (count > 0 || this.#counts.size < MAX_ENTRIES) this.#counts.set(address, count + 1);
    return error;
  }

  isOver(address: string | undefined = ''): boolean {
    if (performance.now() - this.#windowStart > WINDOW) {
      this.#windowStart = performance.now();
      this.#counts.clear();
      this.#knownBad.clear();
    }
    return (this.#counts.get(address) ?? 0) >= this.#limit;
  }

  #refusal(): BackdialError {
    const message = `over ${this.#limit} logins from this address failed within a minute`;
    return new BackdialError('LIMIT_EXCEEDED', `${message} (limits.failedLogins); check the token`);
  }
}
