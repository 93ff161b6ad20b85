import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { Table } from '../store/table.js';
import { type Account, ORDER_TIMEOUT } from './account.js';
import { AcmeClient } from './client.js';
import { Problem } from './exchange.js';
import type { AcmeSettings } from './options.js';
import { type CertificateRecord, HOUR, challengeTypes, delayWhileAway, dueAt } from './schedule.js';
import { checkIssued } from './x509.js';

/** The records are reviewed at least this often, since a timer does not follow a clock that is set. */
const REVIEW = 10 * 60_000;

export interface IssuerParts {
  settings: AcmeSettings;
  table: Table<'certificates'>;
  account: Account;
  log: Log;
  /** Stores a record for each name that should have one, and removes those that are of no use. */
  review(): Promise<void>;
  /** Whether this server still wants a certificate for the record's name. */
  wants(record: CertificateRecord): boolean;
  /** A slower check, made just before an order. After it has failed, `wants` is false. */
  confirm(record: CertificateRecord): Promise<boolean>;
  /** Is told how each order ended. `failure` is the reason, if it failed. */
  ended(record: CertificateRecord, failure?: string): void;
}

/** Orders the certificates that are due, one at a time, and sleeps until the next one is. */
export class Issuer {
  readonly #parts: IssuerParts;
  readonly #startedAt = Date.now();
  /** The result of an order that the store has yet to take. It is kept, because orders are limited. */
  #unsaved: CertificateRecord | undefined;
  #away = { failures: 0, until: 0, reason: '' };
  #order: AbortController | undefined;
  #running: Promise<void> | undefined;
  #wake: (() => void) | undefined;
  #changed = false;
  #closed = false;

  constructor(parts: IssuerParts) {
    this.#parts = parts;
  }

  get started(): boolean {
    return this.#running !== undefined;
  }

  start(): void {
    this.#running ??= this.#run();
  }

  /** Makes the issuer look at the records again. */
  wake(): void {
    this.#changed = true;
    this.#wake?.();
  }

  /** Why no order for this record will begin before `time`, or undefined if one may. */
  obstacle(record: CertificateRecord, time: number): string | undefined {
    const { pausedUntil } = this.#parts.account;
    const next = Math.max(this.#nextOrderAt(record), pausedUntil);
    const reason = record.failure?.reason ?? (this.#away.reason || 'the CA has asked for a pause');
    if (next <= time) return undefined;
    return `${reason}; the next attempt is at ${new Date(next).toISOString()}`;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#order?.abort();
    this.wake();
    await this.#running;
  }

  #nextOrderAt(record: CertificateRecord): number {
    return Math.max(dueAt(record, this.#startedAt), this.#away.until);
  }

  async #run(): Promise<void> {
    for (let failures = 0; !this.#closed;) {
      this.#changed = false;
      try {
        const next = await this.#step();
        failures = 0;
        await this.#sleep(next - Date.now(), true);
      } catch (error) {
        this.#parts.log.warn('cannot store certificates', { reason: messageOf(error) });
        await this.#sleep(delayWhileAway(++failures), false);
      }
    }
  }

  #sleep(time: number, untilChange: boolean): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.max(0, Math.min(time, REVIEW)));
      this.#wake = (): void => {
        if (!this.#closed && !(untilChange && this.#changed)) return;
        clearTimeout(timer);
        resolve();
      };
      this.#wake();
    });
  }

  /** Makes at most one order, and returns the time at which to look again. */
  async #step(): Promise<number> {
    const parts = this.#parts;
    const { table, account, settings } = parts;
    await this.#save();
    await parts.review();
    // The server's own name leads among those that are due, because every agent needs it.
    const now = Date.now();
    const turn = (record: CertificateRecord): number =>
      Math.max(this.#nextOrderAt(record), record.name === settings.domain ? now - 1 : now);
    for (const record of [...table.values()].sort((a, b) => turn(a) - turn(b))) {
      if (!parts.wants(record)) continue;
      const next = Math.max(turn(record), account.freeAt);
      if (next > now) return next;
      if (!(await parts.confirm(record))) return 0;
      const key = await account.acquire();
      if (key) await this.#orderWithLease(record.id, key);
      return 0;
    }
    return Infinity;
  }

  async #orderWithLease(id: string, key: string): Promise<void> {
    let pause = 0;
    try {
      // Another node may have finished this order just before we took the lease.
      const record = await this.#parts.table.fresh(id);
      if (!record || this.#closed || this.#nextOrderAt(record) > Date.now()) return;
      pause = await this.#attempt(record, key);
      await this.#save();
    } finally {
      await this.#parts.account.release(pause);
    }
  }

  async #save(): Promise<void> {
    const record = this.#unsaved;
    if (!record) return;
    await this.#parts.table.update(record.id, () => record);
    this.#unsaved = undefined;
    const { name, issued, failure } = record;
    if (!failure) this.#parts.log.info('got a certificate', { name, expiresAt: issued?.expiresAt });
    this.#parts.ended(record, failure?.reason);
  }

  /** Runs one order. Returns how long the CA asked to be left alone. */
  async #attempt(record: CertificateRecord, key: string): Promise<number> {
    const { settings, account } = this.#parts;
    const { name } = record;
    const ending = (this.#order = new AbortController());
    const timer = setTimeout(() => ending.abort(), ORDER_TIMEOUT);
    let stage: 'login' | 'order' | 'placed' = 'login';
    let challenge = record.issued?.challenge;
    try {
      const client = new AcmeClient(settings, key, ending.signal);
      await client.logIn();
      stage = 'order';
      const order = await client.order(name);
      stage = 'placed';
      const types = challengeTypes(record, settings.http !== undefined);
      await client.authorize(order, name, types, (pending) => {
        challenge = pending.type;
        return account.present(pending);
      });
      const pair = await client.finalize(order, name);
      const expiry = checkIssued(name, pair);
      if (!(expiry > Date.now()))
        throw new Error('the new certificate has expired; check the clock');
      const [at, expiresAt] = [new Date().toISOString(), new Date(expiry).toISOString()];
      this.#unsaved = {
        ...record,
        issued: { ...pair, at, expiresAt, challenge },
        failure: undefined,
      };
      this.#away = { failures: 0, until: 0, reason: '' };
      return 0;
    } catch (error) {
      if (this.#closed) return 0;
      const { status = 500, wait = 0 } = (error instanceof Problem && error.answer) || {};
      const cause = ending.signal.aborted ? 'the CA did not finish in time' : messageOf(error);
      const reason = stage === 'placed' && challenge ? `${cause} (${challenge})` : cause;
      const nameAtFault = stage === 'placed' || (stage === 'order' && status < 500);
      this.#failed(record, reason, wait, nameAtFault);
      // A rate limit may be for this name only, so it must not hold up all renewals for days.
      return nameAtFault ? Math.min(wait, HOUR) : wait;
    } finally {
      clearTimeout(timer);
    }
  }

  /** A name's failures are stored, so that neither a restart nor another node repeats them early. */
  #failed(record: CertificateRecord, reason: string, wait: number, nameAtFault: boolean): void {
    if (nameAtFault) {
      const count = (record.failure?.count ?? 0) + 1;
      const failure = { count, at: new Date().toISOString(), reason, retryAfter: wait };
      this.#unsaved = { ...record, failure };
      this.#away = { failures: 0, until: 0, reason: '' };
    } else {
      const failures = this.#away.failures + 1;
      const until = Date.now() + Math.max(delayWhileAway(failures), wait);
      this.#away = { failures, until, reason };
      this.#parts.ended(record, reason);
    }
    const retryAt = new Date(this.#nextOrderAt(this.#unsaved ?? record)).toISOString();
    const { name, issued } = record;
    const fields = { name, reason, retryAt, expiresAt: issued?.expiresAt };
    this.#parts.log.warn('cannot get a certificate', fields);
  }
}
