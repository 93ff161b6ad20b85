import { createHash, createPublicKey, sign } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { z } from 'zod';
import { type Answer, type Exchange, Problem, exchange } from './exchange.js';
import type { AcmeSettings } from './options.js';
import { type KeyPair, certificateRequest, createKey } from './x509.js';

/** A CA may refuse a good nonce at any time. The request is then repeated with the new one. */
const NONCE_ATTEMPTS = 8;
const FIRST_POLL = 100;
const SLOWEST_POLL = 3000;

const directorySchema = z.object({
  newNonce: z.string(),
  newAccount: z.string(),
  newOrder: z.string(),
});
const orderSchema = z.object({
  status: z.string(),
  authorizations: z.array(z.string()).max(10),
  finalize: z.string(),
  certificate: z.string().optional(),
  error: z.unknown().optional(),
});
const authorizationSchema = z.object({
  status: z.string(),
  challenges: z.array(
    z.object({
      type: z.string(),
      url: z.string(),
      token: z.string().optional(),
      error: z.unknown().optional(),
    }),
  ),
});

export type Order = z.infer<typeof orderSchema> & { url: string };

/** What a server must show to prove that a name leads to it. */
export interface Challenge {
  name: string;
  type: string;
  token: string;
  keyAuthorization: string;
}

function parse<T>(schema: z.ZodType<T>, { json }: Answer, what: string): T {
  const { data } = schema.safeParse(json);
  if (data) return data;
  throw new Error(`the CA's answer is not an ACME ${what}; check --acme-directory`);
}

function locationOf({ headers }: Answer): string {
  if (headers.location) return headers.location;
  throw new Error("the CA's answer has no Location header");
}

function encode(value: unknown): string {
  return Buffer.from(JSON.stringify(value)).toString('base64url');
}

/** Speaks ACME (RFC 8555) with one account's key, until `signal` ends it. */
export class AcmeClient {
  readonly #settings: AcmeSettings;
  readonly #key: string;
  readonly #signal: AbortSignal;
  /** The public key. Its members are in the order that a thumbprint needs (RFC 7638). */
  readonly #jwk: object;
  #urls = { newNonce: '', newAccount: '', newOrder: '' };
  #account: string | undefined;
  #nonce: string | undefined;

  constructor(settings: AcmeSettings, key: string, signal: AbortSignal) {
    this.#settings = settings;
    this.#key = key;
    this.#signal = signal;
    const { crv, kty, x, y } = createPublicKey(key).export({ format: 'jwk' });
    this.#jwk = { crv, kty, x, y };
  }

  /**
   * Finds the key's account, or creates it. The account's URL is not stored, so a CA that has lost
   * the account needs no special case.
   */
  async logIn(): Promise<void> {
    const { directory, email } = this.#settings;
    this.#urls = parse(directorySchema, await this.#send(directory, 'GET'), 'directory');
    const account = { contact: [`mailto:${email}`], termsOfServiceAgreed: true };
    this.#account = locationOf(await this.#post(this.#urls.newAccount, account));
  }

  async order(name: string): Promise<Order> {
    const identifiers = [{ type: 'dns', value: name }];
    const answer = await this.#post(this.#urls.newOrder, { identifiers });
    return { ...parse(orderSchema, answer, 'order'), url: locationOf(answer) };
  }

  /** Passes a challenge of the first of `types` that the CA offers. `present` sets up its answer. */
  async authorize(
    order: Order,
    name: string,
    types: readonly string[],
    present: (challenge: Challenge) => Promise<void>,
  ): Promise<void> {
    for (const url of order.authorizations) {
      const { status, challenges } = parse(authorizationSchema, await this.#post(url), 'challenge');
      if (status === 'valid') continue;
      const [chosen] = types.flatMap((type) => challenges.filter((each) => each.type === type));
      if (!chosen?.token) throw new Error(`the CA offers neither ${types.join(' nor ')}`);
      const { type, token } = chosen;
      const thumbprint = createHash('sha256').update(JSON.stringify(this.#jwk)).digest('base64url');
      await present({ name, type, token, keyAuthorization: `${token}.${thumbprint}` });
      const { wait } = await this.#post(chosen.url, {});
      const result = await this.#poll(url, authorizationSchema, 'pending', wait);
      if (result.status === 'valid') continue;
      throw new Problem(result.challenges.find(({ error }) => error)?.error);
    }
  }

  /** Has the certificate of an authorized order issued, for a new key. */
  async finalize(order: Order, name: string): Promise<KeyPair> {
    await this.#poll(order.url, orderSchema, 'pending', 0);
    const key = createKey();
    const csr = certificateRequest(name, key).toString('base64url');
    const { wait } = await this.#post(order.finalize, { csr });
    const { certificate, error } = await this.#poll(order.url, orderSchema, 'processing', wait);
    if (!certificate) throw new Problem(error);
    return { cert: (await this.#post(certificate)).text, key };
  }

  /** Reads `url` until its status is no longer `busy`. */
  async #poll<T extends { status: string }>(
    url: string,
    schema: z.ZodType<T>,
    busy: string,
    firstWait: number,
  ): Promise<T> {
    let wait = firstWait;
    for (let pause = FIRST_POLL; ; pause = Math.min(2 * pause, SLOWEST_POLL)) {
      await delay(wait, undefined, { signal: this.#signal });
      const answer = await this.#post(url);
      const value = parse(schema, answer, 'status');
      if (value.status !== busy) return value;
      wait = Math.max(answer.wait, pause);
    }
  }

  /** Sends a signed request. One without a payload reads the resource. */
  async #post(url: string, payload?: object): Promise<Answer> {
    for (let attempt = 1; ; attempt++) {
      if (!this.#nonce) await this.#send(this.#urls.newNonce, 'HEAD');
      const signer = this.#account ? { kid: this.#account } : { jwk: this.#jwk };
      const header = encode({ alg: 'ES256', nonce: this.#nonce, url, ...signer });
      const content = payload ? encode(payload) : '';
      const key = { key: this.#key, dsaEncoding: 'ieee-p1363' } as const;
      const signature = sign('sha256', Buffer.from(`${header}.${content}`), key);
      const jws = {
        protected: header,
        payload: content,
        signature: signature.toString('base64url'),
      };
      try {
        return await this.#send(url, 'POST', JSON.stringify(jws));
      } catch (error) {
        const badNonce = error instanceof Problem && error.type === 'badNonce';
        if (!badNonce || attempt === NONCE_ATTEMPTS) throw error;
      }
    }
  }

  async #send(url: string, method: Exchange['method'], body?: string): Promise<Answer> {
    const answer = await exchange(url, {
      method,
      body,
      ca: this.#settings.ca,
      signal: this.#signal,
    });
    this.#nonce = answer.headers['replay-nonce']?.toString();
    if (answer.status >= 300) throw new Problem(answer.json, answer);
    return answer;
  }
}
