// When to order a certificate. Times and delays are in milliseconds.
import type { RecordOf } from '../store/records.js';

export type CertificateRecord = RecordOf<'certificates'>;

const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const WEEK = 7 * 24 * HOUR;
/**
 * The delays after each failed order for a name. The first is short, because the second order tries
 * the other challenge. Let's Encrypt allows five failures an hour.
 */
const DELAYS = [1000, 2 * MINUTE, 10 * MINUTE, 30 * MINUTE, 2 * HOUR];
const LONGEST_DELAY = 6 * HOUR;
/** A restart often follows a repair, so it shortens a long delay to this. */
const DELAY_OVER_RESTART = 15 * MINUTE;

/** When a name's next order is due, for a server that started at `startedAt`. */
export function dueAt({ issued, failure }: CertificateRecord, startedAt: number): number {
  if (failure) {
    const at = Date.parse(failure.at);
    const delay = DELAYS[failure.count - 1] ?? LONGEST_DELAY;
    const shortened = at < startedAt ? Math.min(delay, DELAY_OVER_RESTART) : delay;
    return at + Math.max(shortened, failure.retryAfter);
  }
  if (!issued) return 0;
  // A third of the lifetime is left for a CA that is away.
  const [from, to] = [Date.parse(issued.at), Date.parse(issued.expiresAt)];
  return from + ((to - from) * 2) / 3;
}

/** When a name's certificate expires, or 0 if it has none. */
export function expiryOf(record: CertificateRecord | undefined): number {
  return record?.issued ? Date.parse(record.issued.expiresAt) : 0;
}

/**
 * Whether a record has nothing left to give. Until then it is kept even if its name is no longer
 * ours, so that removing and adding a name neither orders again nor resets a delay.
 */
export function isLeftOver(record: CertificateRecord): boolean {
  const { createdAt, failure } = record;
  const lastUse = Date.parse(failure?.at ?? createdAt);
  return Math.max(lastUse + WEEK, expiryOf(record)) < Date.now();
}

/** The delay after failures that spent none of the CA's limits, as when it cannot be reached. */
export function delayWhileAway(failures: number): number {
  return Math.min(1000 * 2 ** (failures - 1), 10 * MINUTE);
}

/** The challenges to try, best first. What worked last time leads, and each failure swaps them. */
export function challengeTypes(record: CertificateRecord, hasHttpPort: boolean): string[] {
  const [alpn, http] = ['tls-alpn-01', 'http-01'];
  const first = record.issued?.challenge ?? (hasHttpPort ? http : alpn);
  const types = first === http ? [http, alpn] : [alpn, http];
  return (record.failure?.count ?? 0) % 2 === 0 ? types : types.reverse();
}
