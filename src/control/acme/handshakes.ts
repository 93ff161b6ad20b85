import { X509Certificate } from 'node:crypto';
import { type SecureContext, type TLSSocket, type TlsOptions, createSecureContext } from 'node:tls';
import { attempt } from '../../base/attempt.js';
import type { Account } from './account.js';
import type { Challenge } from './client.js';
import type { Handshakes } from './internals.js';
import { type KeyPair, challengeCertificate } from './x509.js';

const ACME_PROTOCOL = 'acme-tls/1';
const HTTP_PROTOCOLS = ['http/1.1', 'http/1.0'];

/**
 * Chooses the certificate for each TLS handshake. It only looks up what exists. A handshake never
 * causes an order, because anyone can send any name.
 */
export class CertificateChooser implements Handshakes {
  readonly #domain: string;
  readonly #account: Account;
  readonly #issued: (name: string) => KeyPair | undefined;
  /** The connections on which a CA asks for the answer to a tls-alpn-01 challenge. */
  readonly #validations = new WeakSet<TLSSocket>();
  #tls: TlsOptions = {};
  #given: X509Certificate[] = [];
  #contexts = new WeakMap<KeyPair | Challenge, SecureContext>();

  constructor(domain: string, account: Account, issued: (name: string) => KeyPair | undefined) {
    this.#domain = domain;
    this.#account = account;
    this.#issued = issued;
  }

  /** Takes the user's TLS options, or changes to them. Those such as `ca` hold for all names. */
  setTls(changes: TlsOptions): void {
    this.#tls = { ...this.#tls, ...changes };
    const chains = [this.#tls.cert ?? []].flat();
    this.#given = chains.flatMap((chain) => attempt(() => new X509Certificate(chain)) ?? []);
    this.#contexts = new WeakMap();
  }

  /** When the user's own certificate expires. It is Infinity if there is none. */
  get expiry(): number {
    return Math.min(...this.#given.map(({ validTo }) => Date.parse(validTo)));
  }

  /** Whether the user's own certificate is good for a name. */
  covers(name: string): boolean {
    const rules = { subject: 'never', partialWildcards: false } as const;
    return this.#given.some((certificate) => attempt(() => certificate.checkHost(name, rules)));
  }

  protocol(socket: TLSSocket, name: string, offered: string[]): string | undefined {
    if (!offered.includes(ACME_PROTOCOL)) return HTTP_PROTOCOLS.find((p) => offered.includes(p));
    this.#validations.add(socket);
    // In TLS 1.2 the certificate has been chosen by now, so it is replaced. In 1.3 that comes next.
    const answer = this.#answer(name, this.#account.challenge);
    if (answer) socket.setKeyCert(answer);
    return ACME_PROTOCOL;
  }

  async certificate(socket: TLSSocket, name: string): Promise<SecureContext | undefined> {
    if (this.#validations.has(socket)) {
      const answer = this.#answer(name, await this.#account.currentChallenge());
      if (answer) return answer;
      throw new Error('no challenge is pending for this name');
    }
    if (this.covers(name)) return undefined;
    const pair = this.#issued(name);
    if (pair) return this.#context(pair, () => pair);
    // An agent gives up on a certificate that it does not trust, but redials after a cut. A CA that
    // speaks TLS 1.2 cannot be told from an agent yet, so it gets through while it is expected.
    const maybeCa = socket.getProtocol() === 'TLSv1.2' && this.#account.challenge?.name === name;
    if (name === this.#domain && !maybeCa) throw new Error('there is no certificate yet');
    return undefined;
  }

  #answer(name: string, challenge: Challenge | undefined): SecureContext | undefined {
    if (challenge?.name !== name || challenge.type !== 'tls-alpn-01') return undefined;
    return this.#context(challenge, () => challengeCertificate(name, challenge.keyAuthorization));
  }

  #context(source: KeyPair | Challenge, load: () => KeyPair): SecureContext {
    let context = this.#contexts.get(source);
    if (!context) {
      const { cert, key } = load();
      context = createSecureContext({ ...this.#tls, cert, key });
      this.#contexts.set(source, context);
    }
    return context;
  }
}
