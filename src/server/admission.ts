import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { PeerCertificate, TLSSocket } from 'node:tls';
import { BackdialError, hasCode } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { invalidOption, isStringList } from '../base/options.js';
import { TrustedProxies } from './client-address.js';
import { FailedLogins } from './failed-logins.js';
import { OriginPolicy } from './origin.js';

/** What is known of a device before its upgrade. */
export interface AuthRequest {
  /** The request's headers, with lower-case names. */
  headers: IncomingHttpHeaders;
  /** The path and the query. */
  url: string;
  /** The client's address. Behind a trusted proxy, it is the address that the proxy reports. */
  remoteAddress: string | undefined;
  /** The client's certificate, if it sent one that is valid under the server's `tls.ca`. */
  certificate: PeerCertificate | undefined;
}

/** The identity of a device. The server uses this, and not what the device says about itself. */
export interface Identity {
  id: string;
  tags?: readonly string[];
  /** @internal The token that it logged in with. A session is resumed only with the same one. */
  tokenId?: string;
}

type AuthResult = Identity | false | null | undefined | '' | 0;

/**
 * Identifies a device. A falsy result gives a 401. An exception gives a 503, which agents retry.
 */
export type Authenticate = (request: AuthRequest) => AuthResult | Promise<AuthResult>;

export interface AdmissionOptions {
  /** Origins, besides the server's own, whose pages may open links. `*` allows all. */
  origins?: readonly string[];
  /** Addresses or ranges of the proxies whose X-Forwarded-For header is trusted. */
  trustProxy?: readonly string[];
}

export function checkIdentity({ id, tags = [] }: Identity, limits: Limits): void {
  if (typeof id !== 'string' || !id) throw invalidOption('the id of an agent', 'a string', id);
  if (!isStringList(tags)) throw invalidOption('the tags', 'a list of strings', tags);
  const over = (what: string, limit: 'idLength' | 'tags' | 'tagLength'): BackdialError =>
    new BackdialError('LIMIT_EXCEEDED', `${what} over ${limits[limit]} (limits.${limit})`, {
      details: { status: 431 },
    });
  if (id.length > limits.idLength) throw over('the length of the id is', 'idLength');
  if (tags.length > limits.tags) throw over('the number of tags is', 'tags');
  if (tags.some((tag) => tag.length > limits.tagLength)) {
    throw over('the length of a tag is', 'tagLength');
  }
}

/** The checks that every entry point of a server applies: origin, header size and failed logins. */
export class Admission {
  readonly origins: OriginPolicy;
  readonly proxies: TrustedProxies;
  readonly #limits: Limits;
  readonly #failures: FailedLogins;

  constructor(options: AdmissionOptions, limits: Limits) {
    this.origins = new OriginPolicy(options.origins);
    this.proxies = new TrustedProxies(options.trustProxy);
    this.#limits = limits;
    this.#failures = new FailedLogins(limits.failedLogins);
  }

  /** Throws if the upgrade must be refused whatever its credentials are. */
  screen(request: IncomingMessage): void {
    this.origins.check(request);
    const { headerBytes } = this.#limits;
    if (request.rawHeaders.reduce((sum, text) => sum + text.length, 0) > headerBytes) {
      const message = `the headers are over ${headerBytes} bytes (limits.headerBytes)`;
      throw new BackdialError('LIMIT_EXCEEDED', message, { details: { status: 431 } });
    }
  }

  /** Whether a request comes from an address that has reached `limits.failedLogins`. */
  isSuspect(request: IncomingMessage): boolean {
    return this.#failures.isOver(this.proxies.clientAddress(request));
  }

  /** Runs a check of credentials, and counts it against the address if it fails. */
  async login<T>(
    request: IncomingMessage,
    check: (request: AuthRequest) => Promise<T>,
  ): Promise<T> {
    const remoteAddress = this.proxies.clientAddress(request);
    this.#failures.check(remoteAddress, request);
    const socket = request.socket as Partial<TLSSocket>;
    const certificate = socket.authorized ? socket.getPeerCertificate?.() : undefined;
    try {
      return await check({
        headers: request.headers,
        url: request.url ?? '/',
        remoteAddress,
        certificate,
      });
    } catch (error) {
      if (!hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN')) throw error;
      throw this.#failures.note(remoteAddress, request, error);
    }
  }
}
