import type { Limits } from '../../base/limits.js';
import type { Log } from '../../base/log.js';
import { newToken } from '../../protocol/token.js';
import { checkIdentity } from '../../server/admission.js';
import type { Audit, Source } from '../audit.js';
import type { TagChange, TokenInfo } from '../schemas.js';
import { type DeviceRecord, FORMAT, type TokenRecord, encodeStored } from '../store/records.js';
import type { Sharing, Withdrawal } from '../store/store.js';
import type { Table } from '../store/table.js';
import { type TokenFields, type Tokens, infoOf, recordOf, revoked } from '../tokens/tokens.js';
import { unknownAgent } from './fleet.js';
import { Withdrawals } from './withdrawals.js';

export interface ChangeParts {
  tokens: Tokens;
  devices: Table<'devices'>;
  sharing: Sharing | undefined;
  audit: Audit;
  limits: Limits;
  log: Log;
}

function tagsAfter(had: string[], { tags, addTags = [], removeTags = [] }: TagChange): string[] {
  return [...new Set([...(tags ?? had), ...addTags])].filter((tag) => !removeTags.includes(tag));
}

/**
 * Makes all changes to tokens and devices. A device's record puts the changes to that device in
 * order, even across nodes. A new token is written atomically with the record. Forgetting a device
 * removes the record only if it has not changed since its tokens were listed and revoked.
 */
export class Changes {
  readonly #parts: ChangeParts;
  readonly #withdrawals: Withdrawals;

  constructor(parts: ChangeParts) {
    this.#parts = parts;
    this.#withdrawals = new Withdrawals({
      assume: (withdrawal) => this.#assume(withdrawal),
      store: (withdrawal, source) => this.#storeLate(withdrawal, source),
      announce: (withdrawals) =>
        parts.sharing?.announce(withdrawals.map((each) => this.#forOthers(each))),
      log: parts.log,
    });
    parts.sharing?.on('withdrawn', (withdrawals) => this.#withdrawals.keep(withdrawals));
  }

  /**
   * Creates a token. A token for a device also creates the device's record if there is none, and
   * any tags that it has replace the device's.
   */
  async issue(fields: TokenFields): Promise<TokenInfo & { token: string }> {
    const token = newToken(fields.kind === 'enroll' ? 'bde' : 'bd');
    const { agent: id, tags } = fields;
    if (id === undefined) {
      return { ...infoOf(await this.#parts.tokens.register(token, fields)), token };
    }
    const record = recordOf(token, fields);
    await this.addToken(id, record, (now = { version: FORMAT, id, tags: [] }) =>
      tags ? this.#retagged(now, { tags }) : now,
    );
    return { ...infoOf(record), token };
  }

  /**
   * Stores a token together with the device record that `decide` returns. If `decide` returns
   * undefined, nothing is stored.
   */
  addToken(
    id: string,
    token: TokenRecord,
    decide: (now?: DeviceRecord) => DeviceRecord | undefined | Promise<DeviceRecord | undefined>,
  ): Promise<void> {
    const { tokens, devices, sharing } = this.#parts;
    const change = async (now?: DeviceRecord): Promise<DeviceRecord | undefined> => {
      const next = await decide(now);
      return next ? { ...next, ...(!now && { instance: token.id }), lastToken: token.id } : now;
    };
    return this.#withdrawals.inTurn(`device ${id}`, async () => {
      await devices.update(id, change, { id: token.id, text: encodeStored(token) });
      // A shared store has already updated the table.
      if (!sharing) await tokens.table.reread(token.id);
    });
  }

  revoke(id: string, source: Source): Promise<TokenInfo> {
    const { tokens } = this.#parts;
    const taken = (): Withdrawal[] => {
      const stored = tokens.table.peekStored(id);
      return stored && !stored.revokedAt ? [{ type: 'revoke', id }] : [];
    };
    return this.#withdrawals.withdraw(`token ${id}`, source, taken, () => tokens.revoke(id));
  }

  /**
   * Changes a device's tags. If the store fails, removals still take effect, but additions do not.
   */
  retag(id: string, change: TagChange, source: Source): Promise<void> {
    const taken = (): Withdrawal[] => {
      const had = this.#parts.devices.peekStored(id)?.tags ?? [];
      const kept = tagsAfter(had, change);
      const tags = had.filter((tag) => !kept.includes(tag));
      return tags.length > 0 ? [{ type: 'untag', id, tags }] : [];
    };
    return this.#withdrawals.withdraw(`device ${id}`, source, taken, () => this.#retag(id, change));
  }

  /** Revokes a device's tokens and removes its record, which frees its id. */
  forget(id: string, source: Source): Promise<void> {
    const { tokens, devices } = this.#parts;
    const taken = (): Withdrawal[] => {
      const all = tokens.idsOf(id).map((token): Withdrawal => ({ type: 'revoke', id: token }));
      return devices.peekStored(id) ? [{ type: 'forget', id }, ...all] : all;
    };
    return this.#withdrawals.withdraw(`device ${id}`, source, taken, () =>
      this.#forget(id, source),
    );
  }

  close(): Promise<void> {
    return this.#withdrawals.close();
  }

  #retagged(device: DeviceRecord, change: TagChange): DeviceRecord {
    const next = { ...device, tags: tagsAfter(device.tags, change) };
    if (change.tags ?? change.addTags) checkIdentity(next, this.#parts.limits);
    return next;
  }

  async #retag(id: string, change: TagChange): Promise<void> {
    await this.#parts.devices.update(id, (now) => {
      if (!now) throw unknownAgent(id);
      return this.#retagged(now, change);
    });
  }

  async #forget(id: string, source: Source | undefined): Promise<void> {
    const { tokens, devices, sharing, audit } = this.#parts;
    await devices.update(id, async (now) => {
      await sharing?.catchUp('tokens');
      if (!now) await sharing?.catchUp('devices');
      const live = tokens.idsOf(id);
      // A token without a device record has two causes: the record was damaged, or both have just
      // been created.
      if (!now && (live.length === 0 || sharing?.latest('devices', id))) throw unknownAgent(id);
      for (const token of live) {
        await tokens.revoke(token);
        if (source) audit.change(source, { action: 'token.revoke', agent: id, token });
      }
      return undefined;
    });
  }

  /**
   * Converts a withdrawal for the other nodes. They only remove the tags of a forgotten device. If
   * they also forgot it, they might do so after it had enrolled again.
   */
  #forOthers(withdrawal: Withdrawal): Withdrawal {
    const { type, id } = withdrawal;
    if (type !== 'forget') return withdrawal;
    return { type: 'untag', id, tags: this.#parts.devices.peekStored(id)?.tags ?? [] };
  }

  #assume(withdrawal: Withdrawal): () => void {
    const { tokens, devices } = this.#parts;
    const { id } = withdrawal;
    if (withdrawal.type === 'revoke') {
      const time = new Date().toISOString();
      return tokens.table.assume(id, (now) => revoked(now, time));
    }
    if (withdrawal.type === 'forget') return devices.assume(id, () => undefined);
    const change = { removeTags: withdrawal.tags };
    return devices.assume(id, (now) => now && this.#retagged(now, change));
  }

  async #storeLate(withdrawal: Withdrawal, source: Source | undefined): Promise<void> {
    const { tokens, devices, audit } = this.#parts;
    const { id } = withdrawal;
    if (withdrawal.type === 'revoke') {
      // Forgetting the token's device may already have stored and audited this revocation.
      if (tokens.table.peekStored(id)?.revokedAt) return;
      const { agent } = await tokens.revoke(id);
      if (source) audit.change(source, { action: 'token.revoke', token: id, agent });
    } else if (withdrawal.type === 'forget') {
      await this.#forget(id, source);
      if (source) audit.change(source, { action: 'forget', agent: id });
    } else {
      await this.#retag(id, { removeTags: withdrawal.tags });
      if (source) audit.change(source, { action: 'tag', agent: id, tags: devices.peek(id)?.tags });
    }
  }
}
