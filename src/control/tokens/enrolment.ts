import { BackdialError } from '../../base/errors.js';
import { KeyedQueue } from '../../base/keyed-queue.js';
import { quote } from '../../base/text.js';
import type { Audit, Source } from '../audit.js';
import type { Changes } from '../fleet/changes.js';
import { FORMAT, type TokenRecord } from '../store/records.js';
import type { Table } from '../store/table.js';
import { type Tokens, hashOf, tokenError, matchesHash, recordOf, unknownToken } from './tokens.js';

/** The most enrolments that may wait for the store. Further devices are told to try again. */
const MAX_WAITING = 1024;

function taken(id: string): BackdialError {
  const message = `the id ${quote(id)} is taken; choose another, or have an operator forget it`;
  return new BackdialError('FORBIDDEN', message);
}

/**
 * Exchanges one use of an enrolment token for a device's own credential. The device has already
 * generated and saved that credential, so a lost reply does no harm. Every step is safe to repeat,
 * so after a crash the device's next attempt finishes the work.
 */
export class Enrolment {
  readonly #tokens: Tokens;
  readonly #devices: Table<'devices'>;
  readonly #changes: Changes;
  readonly #audit: Audit;
  readonly #turns = new KeyedQueue();
  readonly #waiting = new Map<string, Promise<TokenRecord>>();

  constructor(tokens: Tokens, devices: Table<'devices'>, changes: Changes, audit: Audit) {
    this.#changes = changes;
    this.#tokens = tokens;
    this.#devices = devices;
    this.#audit = audit;
  }

  /** Resolves with the record of the credential. */
  enrol(source: Source, id: string, credential: string): Promise<TokenRecord> {
    const claim = hashOf(`${id} ${credential}`).slice(0, 32);
    const begun = this.#waiting.get(claim);
    if (begun) return begun;
    if (this.#waiting.size >= MAX_WAITING) {
      throw new BackdialError('UNAVAILABLE', 'many devices are enrolling; try again shortly');
    }
    const work = this.#turns
      .run(source.token.id, () => this.#run(source, id, credential, claim))
      .finally(() => this.#waiting.delete(claim));
    this.#waiting.set(claim, work);
    return work;
  }

  async #run(source: Source, id: string, credential: string, claim: string): Promise<TokenRecord> {
    const { id: enrolmentTokenId, tags = [] } = source.token;
    const known = await this.#spend(enrolmentTokenId, id, credential, claim);
    if (known) return known;
    const made = recordOf(credential, { kind: 'agent', agent: id, tags });
    await this.#changes.addToken(id, made, async (now = { version: FORMAT, id, tags, claim }) => {
      await this.#tokens.table.reread(made.id);
      return now.claim === claim && !this.#tokens.table.peek(made.id) ? now : undefined;
    });
    const record = this.#tokens.table.peek(made.id);
    if (record?.agent !== id || !matchesHash(credential, record.hash)) {
      await this.#settle(enrolmentTokenId, claim, 1);
      throw record ? unknownToken() : taken(id);
    }
    this.#audit.change(source, { action: 'enroll', agent: id, token: record.id, tags });
    await this.#settle(enrolmentTokenId, claim, 0);
    return record;
  }

  /**
   * Takes one use of the enrolment token, unless this enrolment already took one. Returns the
   * credential's record if that is already stored.
   */
  async #spend(
    enrolmentTokenId: string,
    id: string,
    credential: string,
    claim: string,
  ): Promise<TokenRecord | undefined> {
    let known: TokenRecord | undefined;
    await this.#tokens.table.update(enrolmentTokenId, async (now) => {
      // Look this up after reading the enrolment token, because another node may have just finished
      // the same enrolment.
      known = await this.#tokens.find(credential);
      if (known) return now;
      const { uses = Infinity, used = 0, pending = [] } = now ?? {};
      // Unlike `now`, this includes a revocation that is not stored yet.
      const shown = this.#tokens.table.peek(enrolmentTokenId);
      if (!shown?.revokedAt && pending.includes(claim)) return now;
      const invalid = tokenError(shown);
      // Omit the details, which the device would read as a revocation of its own credential.
      if (invalid) throw new BackdialError('UNAUTHORIZED', invalid.message);
      const device = await this.#devices.fresh(id);
      // The device has enrolled before, and the record of its credential was removed later.
      if (device?.claim === claim) return now;
      if (used >= uses) {
        const message = `the enrolment token is used up (${uses} of ${uses}); ask for a new one`;
        throw new BackdialError('UNAUTHORIZED', message);
      }
      if (device || this.#devices.isDamaged(id)) throw taken(id);
      return now && { ...now, used: used + 1, pending: [...pending, claim] };
    });
    return known;
  }

  async #settle(enrolmentTokenId: string, claim: string, refund: 0 | 1): Promise<void> {
    await this.#tokens.table.update(enrolmentTokenId, (now) => {
      if (!now?.pending?.includes(claim)) return now;
      const pending = now.pending.filter((other) => other !== claim);
      return { ...now, used: (now.used ?? 0) - refund, pending };
    });
  }
}
