import { createHash, timingSafeEqual } from 'node:crypto';
import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { tokenIdOf } from '../../protocol/token.js';
import { pageOf } from '../pagination.js';
import { type TokenInfo, type TokenQuery, tokenInfo } from '../schemas.js';
import { FORMAT, type TokenRecord } from '../store/records.js';
import type { Table } from '../store/table.js';

export type TokenFields = Omit<TokenRecord, 'version' | 'id' | 'hash' | 'createdAt'>;

export function hashOf(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

export function matchesHash(token: string, hash: string): boolean {
  return timingSafeEqual(Buffer.from(hashOf(token)), Buffer.from(hash));
}

export function unknownToken(): BackdialError {
  return new BackdialError('UNAUTHORIZED', 'the token is not known here; check it, or create one');
}

/** Returns an error if the token is missing, revoked or expired. */
export function tokenError(token: TokenInfo | undefined): BackdialError | undefined {
  if (!token || token.revokedAt) {
    const message = 'the token has been revoked; ask for a new one';
    return new BackdialError('UNAUTHORIZED', message, { details: { revoked: true } });
  }
  if (token.expiresAt === undefined || Date.parse(token.expiresAt) > Date.now()) return undefined;
  const message = `the token expired at ${token.expiresAt}; ask for a new one`;
  return new BackdialError('UNAUTHORIZED', message);
}

/** Returns a token's public fields, without its hash and internal fields. */
export function infoOf(token: TokenInfo): TokenInfo {
  return tokenInfo.parse(token);
}

export function recordOf(token: string, fields: TokenFields): TokenRecord {
  const id = tokenIdOf(token);
  if (id === undefined) throw unknownToken();
  const createdAt = new Date().toISOString();
  return { version: FORMAT, id, ...fields, hash: hashOf(token), createdAt };
}

export function revoked(
  record: TokenRecord | undefined,
  revokedAt: string,
): TokenRecord | undefined {
  return !record || record.revokedAt ? record : { ...record, revokedAt };
}

/** Stores, finds and revokes tokens. Only their hashes are kept. */
export class Tokens {
  readonly table: Table<'tokens'>;

  constructor(table: Table<'tokens'>) {
    this.table = table;
  }

  /** Returns the record whose hash matches this token, even if it is revoked or expired. */
  async find(token: string): Promise<TokenRecord | undefined> {
    const id = tokenIdOf(token);
    const record = id === undefined ? undefined : await this.table.fresh(id);
    return record && matchesHash(token, record.hash) ? record : undefined;
  }

  /** Stores a token that does not belong to a device. It is safe to repeat. */
  async register(token: string, fields: TokenFields): Promise<TokenRecord> {
    const made = recordOf(token, fields);
    const record = await this.table.update(made.id, (now) => now ?? made);
    if (!record || !matchesHash(token, record.hash)) throw unknownToken();
    return record;
  }

  async revoke(id: string): Promise<TokenInfo> {
    const revokedAt = new Date().toISOString();
    const record = await this.table.update(id, (now) => revoked(now, revokedAt));
    if (record) return infoOf(record);
    // The caller may have passed the whole token in place of its id, and the secret must not be
    // echoed.
    const shown = quote(tokenIdOf(id) ?? id);
    throw new BackdialError(
      'NOT_FOUND',
      `no token has the id ${shown}; list the tokens to see them`,
    );
  }

  /** The ids of a device's tokens that are not revoked in the store. */
  idsOf(agent: string): string[] {
    const own = [...this.table.values()].filter((token) => token.agent === agent);
    return own.map(({ id }) => id).filter((id) => !this.table.peekStored(id)?.revokedAt);
  }

  list(query: TokenQuery): { tokens: TokenInfo[]; next: string | null } {
    const all = [...this.table.values()];
    const wanted = all.filter((token) => query.revoked || !this.#listed(token).revokedAt);
    const { ids, next } = pageOf(wanted.map(({ id }) => id).sort(), query);
    const page = ids.flatMap((id) => this.table.peek(id) ?? []);
    return { tokens: page.map((token) => infoOf(this.#listed(token))), next };
  }

  /** A share ends with its maker, so it is listed as revoked when its maker is. */
  #listed(token: TokenRecord): TokenRecord {
    const revokedAt = token.maker && this.table.peek(token.maker)?.revokedAt;
    return revokedAt && !token.revokedAt ? { ...token, revokedAt } : token;
  }
}
