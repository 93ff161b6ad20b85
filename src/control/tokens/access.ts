import { BackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { quote } from '../../base/text.js';
import { bearerToken } from '../../protocol/handshake.js';
import { CREDENTIAL_HEADER, isEnrolmentToken, tokenIdOf } from '../../protocol/token.js';
import { type AuthRequest, type Identity, checkIdentity } from '../../server/admission.js';
import type { Audit } from '../audit.js';
import type { Changes } from '../fleet/changes.js';
import { type TokenInfo, agentId } from '../schemas.js';
import type { TokenRecord } from '../store/records.js';
import type { Sharing } from '../store/store.js';
import type { Table } from '../store/table.js';
import { Enrolment } from './enrolment.js';
import { onlyAShare } from './permission.js';
import { TokenWatchers } from './token-watchers.js';
import { type Tokens, hashOf, infoOf, tokenError, matchesHash, unknownToken } from './tokens.js';

export interface AgentIdentity extends Identity {
  token: TokenInfo;
}

export interface AccessParts {
  tokens: Tokens;
  devices: Table<'devices'>;
  changes: Changes;
  sharing: Sharing | undefined;
  audit: Audit;
  limits: Limits;
  /** An admin token from the server's settings. It replaces the one in admin.token. */
  adminToken: string | undefined;
}

/**
 * The identity for actions that the server's own settings allow. It is not stored, so it never
 * expires and cannot be revoked.
 */
export function builtInAdmin(name: string): TokenInfo {
  return { id: name, kind: 'admin', name };
}

function presented(authorization: unknown): string {
  const token = bearerToken(authorization);
  if (token !== undefined) return token;
  throw new BackdialError('UNAUTHORIZED', 'a token is needed, as Authorization: Bearer TOKEN');
}

function live(record: TokenRecord | undefined): TokenRecord {
  if (!record) throw unknownToken();
  const invalid = tokenError(record);
  if (invalid) throw invalid;
  return record;
}

function unreadable(): BackdialError {
  return new BackdialError(
    'UNAVAILABLE',
    "the server cannot read this token's record; see its log",
  );
}

function cutOff(): BackdialError {
  const message = 'this node is cut off from Redis, and may have missed a revocation; use another';
  return new BackdialError('UNAVAILABLE', message);
}

/** Authenticates tokens, and notifies their links and streams when a token becomes invalid. */
export class Access {
  /** Changes when the admin token in the settings does, which ends the shares that it made. */
  readonly adminMark: string | undefined;
  readonly #parts: AccessParts;
  readonly #adminHash: string | undefined;
  readonly #enrolment: Enrolment;
  readonly #watchers = new TokenWatchers();
  readonly #grants = new WeakMap<TokenInfo, { refusal: BackdialError | undefined }>();

  constructor(parts: AccessParts) {
    const { tokens, devices, changes, sharing, audit, adminToken } = parts;
    this.#parts = parts;
    this.#adminHash = adminToken && hashOf(adminToken);
    this.adminMark = this.#adminHash && hashOf(this.#adminHash).slice(0, 8);
    this.#enrolment = new Enrolment(tokens, devices, changes, audit);
    sharing?.on('stale', () => this.#watchers.recheckAll());
    tokens.table.onChange((id) => this.#watchers.recheck(id));
  }

  async operator(authorization: unknown): Promise<TokenInfo> {
    const token = presented(authorization);
    if (this.#isGivenAdmin(token)) return builtInAdmin('admin');
    const record = live(await this.#parts.tokens.find(token));
    if (record.local && this.#adminHash) {
      const message = 'this server has BACKDIAL_ADMIN_TOKEN in place of admin.token; use that';
      throw new BackdialError('UNAUTHORIZED', message);
    }
    if (record.kind === 'admin' || record.kind === 'operator') return infoOf(record);
    if (record.kind === 'share') throw onlyAShare();
    const message = "a device's token opens only its own link; use an operator's token";
    throw new BackdialError('FORBIDDEN', message);
  }

  /** Checks the token behind a browser's ticket or cookie. Only there may it be a share. */
  async browser(token: string): Promise<TokenInfo> {
    const record = await this.#parts.tokens.find(token);
    if (record?.kind !== 'share') return this.operator(`Bearer ${token}`);
    if (record.maker !== undefined) await this.#parts.tokens.table.fresh(record.maker);
    const invalid = this.whyInvalid(record);
    if (invalid) throw invalid;
    return infoOf(record);
  }

  readonly agent = async (request: AuthRequest): Promise<AgentIdentity> => {
    const { tokens, devices } = this.#parts;
    const { authorization, deviceid: claimed } = request.headers;
    const token = presented(authorization);
    const record = isEnrolmentToken(token)
      ? live(await this.#enrol(token, request))
      : this.#isGivenAdmin(token)
        ? undefined
        : live(await tokens.find(token));
    if (record?.kind === 'share') throw onlyAShare();
    if (record?.agent === undefined) {
      const message = "an operator's token cannot hold a device's link; create one with --agent";
      throw new BackdialError('FORBIDDEN', message);
    }
    const id = record.agent;
    if (claimed !== undefined && claimed !== id) {
      const message = `the token is for ${quote(id)}, not ${quote(String(claimed))}; check --id`;
      throw new BackdialError('FORBIDDEN', message);
    }
    return { id, tags: (await devices.fresh(id))?.tags ?? [], token: record, tokenId: record.id };
  };

  /** Returns why a token that was accepted earlier is now invalid, or undefined if it is valid. */
  whyInvalid(token: TokenInfo): BackdialError | undefined {
    const { tokens, sharing } = this.#parts;
    if (token.createdAt === undefined) {
      const grant = this.#grants.get(token);
      return grant && (grant.refusal ?? (sharing?.stale ? cutOff() : undefined));
    }
    const record = tokens.table.peek(token.id);
    // Do not report it as revoked, because an enrolled device would then delete its credential.
    if (!record && tokens.table.isDamaged(token.id)) return unreadable();
    return (
      tokenError(record) ?? this.#whyOrphaned(record) ?? (sharing?.stale ? cutOff() : undefined)
    );
  }

  /**
   * Makes a token that is not stored valid only while `rights` has no refusal. A publication's
   * visitors act with such a token. Call `recheck` after setting the refusal.
   */
  grant(token: TokenInfo, rights: { refusal: BackdialError | undefined }): void {
    this.#grants.set(token, rights);
  }

  recheck(token: TokenInfo): void {
    this.#watchers.recheck(token.id);
  }

  /** Calls `end` when the token becomes invalid. Returns a function that stops watching. */
  onTokenInvalid(token: TokenInfo, end: (reason: BackdialError) => void): () => void {
    const check = (): void => {
      const reason = this.whyInvalid(token);
      if (!reason) return;
      release();
      end(reason);
    };
    const own = this.#watchers.add(token.id, check, token.expiresAt);
    // A share expires no later than its maker, so only changes to the maker are watched here.
    const makers = token.maker === undefined ? undefined : this.#watchers.add(token.maker, check);
    const release = (): void => {
      own();
      makers?.();
    };
    // The token may have become invalid since the caller checked it.
    if (this.whyInvalid(token)) queueMicrotask(() => this.#watchers.recheck(token.id));
    return release;
  }

  /** Returns an error for a share whose maker is no longer accepted here. */
  #whyOrphaned(share: TokenRecord | undefined): BackdialError | undefined {
    if (share?.kind !== 'share') return undefined;
    const maker = this.#parts.tokens.table.peek(share.maker ?? '');
    const accepted = maker
      ? !tokenError(maker) && !(maker.local && this.#adminHash)
      : share.makerMark !== undefined && share.makerMark === this.adminMark;
    if (accepted) return undefined;
    const message = 'the token that made this share is no longer valid; ask for a new link';
    return new BackdialError('UNAUTHORIZED', message, { details: { revoked: true } });
  }

  #isGivenAdmin(token: string): boolean {
    return this.#adminHash !== undefined && matchesHash(token, this.#adminHash);
  }

  async #enrol(token: string, { headers, remoteAddress }: AuthRequest): Promise<TokenRecord> {
    const { tokens, limits } = this.#parts;
    const credential = String(headers[CREDENTIAL_HEADER.toLowerCase()]);
    const known = await tokens.find(credential);
    if (known) return known;
    const enrolmentToken = await tokens.find(token);
    if (enrolmentToken?.kind !== 'enroll') throw unknownToken();
    const credentialId = isEnrolmentToken(credential) ? undefined : tokenIdOf(credential);
    if (credentialId && tokens.table.isDamaged(credentialId)) {
      // The damaged record may have been restored or removed since. If not, the log already names
      // it.
      await tokens.table.reread(credentialId).catch(() => {
        throw unreadable();
      });
    }
    const sameId = credentialId && tokens.table.peek(credentialId);
    if (!credentialId || (sameId && !matchesHash(credential, sameId.hash))) {
      const message = `an enrolment token needs a new credential in ${CREDENTIAL_HEADER}, as backdial agent sends`;
      throw new BackdialError('FORBIDDEN', message);
    }
    const { data: id, error } = agentId.safeParse(headers.deviceid ?? '');
    if (id === undefined) {
      throw new BackdialError('FORBIDDEN', `the id ${error.issues[0]?.message ?? 'is invalid'}`);
    }
    checkIdentity({ id }, limits);
    const source = { token: enrolmentToken, via: 'agent', address: remoteAddress } as const;
    return this.#enrolment.enrol(source, id, credential);
  }
}
