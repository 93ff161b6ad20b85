import { BackdialError, hasCode } from '../../base/errors.js';
import type { TokenInfo } from '../schemas.js';
import { FORMAT, type RecordOf } from '../store/records.js';
import type { Table } from '../store/table.js';
import type { Access } from '../tokens/access.js';
import { hashOf } from '../tokens/tokens.js';
import type { Site } from './hosts.js';
import { newSecret, seal, unseal } from './seal.js';

const TICKET_LIFETIME = 120_000;
/** How many unused tickets one token may have, and all tokens together. */
const TICKETS_PER_TOKEN = 100;
const TICKETS = 2000;
/** How many opened cookies are remembered, so that a request needs no decryption. */
const REMEMBERED = 4096;
/** The start of a cookie's value, which gives the version of its format. */
const COOKIE_FORMAT = '1.';

type Ticket = NonNullable<RecordOf<'signins'>['tickets']>[number];

/** What a ticket or a cookie stands for: the use of one service with a token. */
export interface Grant extends Site {
  /** The whole token. It is only ever stored or sent in sealed form. */
  secret: string;
}

/** A browser that is signed in. */
export interface Visitor extends Site {
  token: TokenInfo;
}

function unexpired(record: RecordOf<'signins'> | undefined): Ticket[] {
  return record?.tickets?.filter(({ expiresAt }) => Date.parse(expiresAt) > Date.now()) ?? [];
}

function openGrant(sealed: string, secret: string, hostname: string): Grant | undefined {
  const text = unseal(sealed, secret, hostname);
  return text === undefined ? undefined : (JSON.parse(text) as Grant);
}

/**
 * Makes and checks tickets and cookies. A cookie is a grant, sealed with a key from the store. So
 * every node can check it, it ends with its token, and a copy of the store cannot forge one. The
 * grant of a ticket waits in the store, sealed with the ticket itself, and its use removes it.
 */
export class SignIns {
  readonly #table: Table<'signins'>;
  readonly #access: Access;
  readonly #remembered = new Map<string, Visitor & { hostname: string }>();

  constructor(table: Table<'signins'>, access: Access) {
    this.#table = table;
    this.#access = access;
  }

  /** `token` is the id of the grant's token. */
  async issueTicket(
    grant: Grant,
    token: string,
    hostname: string,
  ): Promise<{ ticket: string; expiresAt: string }> {
    const ticket = newSecret();
    const expiresAt = new Date(Date.now() + TICKET_LIFETIME).toISOString();
    const sealed = seal(JSON.stringify(grant), ticket, hostname);
    await this.#table.update('tickets', (now) => {
      const tickets = unexpired(now);
      const own = tickets.filter((each) => each.token === token);
      if (own.length >= TICKETS_PER_TOKEN || tickets.length >= TICKETS) {
        const message = 'too many sign-in links are unused; they expire within two minutes';
        throw new BackdialError('LIMIT_EXCEEDED', message);
      }
      tickets.push({ hash: hashOf(ticket), token, sealed, expiresAt });
      return { version: FORMAT, id: 'tickets', tickets };
    });
    return { ticket, expiresAt };
  }

  /** Uses a ticket up. Of several nodes that try at once, only one gets the grant. */
  async redeem(ticket: string, hostname: string): Promise<Grant | undefined> {
    const hash = hashOf(ticket);
    let grant: Grant | undefined;
    await this.#table.update('tickets', (now) => {
      const tickets = unexpired(now);
      const found = tickets.find((each) => each.hash === hash);
      grant = found && openGrant(found.sealed, ticket, hostname);
      return now && grant ? { ...now, tickets: tickets.filter((each) => each !== found) } : now;
    });
    return grant;
  }

  /** Returns the value of a cookie that stands for the grant at this host name. */
  async cookieFor({ secret, agent, service }: Grant, hostname: string): Promise<string> {
    const key = newSecret();
    const record = await this.#table.update('key', (now) =>
      now?.key ? now : { version: FORMAT, id: 'key', key },
    );
    const text = JSON.stringify({ secret, agent, service });
    return COOKIE_FORMAT + seal(text, record?.key ?? key, hostname);
  }

  /** Returns the token of a grant. Throws if it is not valid now. */
  tokenOf({ secret }: Grant): Promise<TokenInfo> {
    return this.#access.browser(secret);
  }

  /**
   * Finds who sent these cookies. There may be several, because a page can add cookies of the same
   * name. It cannot make a valid one, so the others are ignored.
   */
  async visitor(cookies: readonly string[], hostname: string): Promise<Visitor | undefined> {
    for (const cookie of cookies) {
      const known = this.#remembered.get(cookie);
      if (known?.hostname === hostname && !this.#access.whyInvalid(known.token)) return known;
    }
    const wellFormed = cookies.filter((cookie) => cookie.startsWith(COOKIE_FORMAT));
    const key = wellFormed.length > 0 && (await this.#table.fresh('key'))?.key;
    if (!key) return undefined;
    for (const cookie of wellFormed) {
      const grant = openGrant(cookie.slice(COOKIE_FORMAT.length), key, hostname);
      if (!grant) continue;
      try {
        const token = await this.tokenOf(grant);
        const visitor = { token, agent: grant.agent, service: grant.service, hostname };
        if (this.#remembered.size >= REMEMBERED) this.#remembered.clear();
        // The copy keeps the request's whole Cookie header from staying in memory.
        this.#remembered.set(Buffer.from(cookie).toString(), visitor);
        return visitor;
      } catch (error) {
        if (!hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN')) throw error;
      }
    }
    return undefined;
  }
}
