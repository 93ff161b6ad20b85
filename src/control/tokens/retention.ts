import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { TokenRecord } from '../store/records.js';
import type { Sharing } from '../store/store.js';
import type { Tables } from '../store/tables.js';
import { tokenError } from './tokens.js';

/**
 * How long the record of a revoked or expired token is kept. During this time the token is still
 * listed, and a login with it is told the reason.
 */
const RETENTION = 30 * 24 * 3_600_000;
const FIRST_SWEEP = 60_000;
const SWEEP_INTERVAL = 3_600_000;

function endedLongAgo({ revokedAt, expiresAt }: TokenRecord): boolean {
  return [revokedAt, expiresAt].some((time) => time && Date.parse(time) < Date.now() - RETENTION);
}

function canEnrol(token: TokenRecord): boolean {
  const { kind, used = 0, uses = Infinity, pending = [] } = token;
  return kind === 'enroll' && !tokenError(token) && (used < uses || pending.length > 0);
}

/**
 * Whether a token may have come from an enrolment. No field records that, but such a token always
 * has a list of tags, and never a name or an expiry.
 */
function mayBeEnrolled({ kind, tags, name, expiresAt }: TokenRecord): boolean {
  return kind === 'agent' && tags !== undefined && name === undefined && expiresAt === undefined;
}

/**
 * Drops the records of tokens that were revoked or expired long ago. A record is kept if dropping
 * it would let the token be registered again, from an admin.token file or by a device that enrols.
 */
export async function dropOldRecords(
  { tokens, devices }: Tables,
  sharing: Sharing | undefined,
): Promise<void> {
  const all = [...tokens.values()];
  const enrolling = all.some(canEnrol);
  for (const token of all) {
    if (!endedLongAgo(token) || token.local || tokens.isDamaged(token.id)) continue;
    if (token.agent !== undefined && mayBeEnrolled(token)) {
      if (enrolling || devices.isDamaged(token.agent)) continue;
      // Remove the enrolment id too. With it, a revoked device could enrol again under its old id.
      await devices.update(token.agent, (now) => (now?.claim ? { ...now, claim: undefined } : now));
    }
    await tokens.update(token.id, (now) => (now && endedLongAgo(now) ? undefined : now));
  }
  await sharing?.dropTombstones(RETENTION);
}

/** Drops old records periodically. Returns a function that stops this. */
export function sweepOldRecords(
  tables: Tables,
  sharing: Sharing | undefined,
  log: Log,
): () => void {
  const sweep = (): void => {
    timer = setTimeout(sweep, SWEEP_INTERVAL).unref();
    dropOldRecords(tables, sharing).catch((error: unknown) => {
      log.debug('could not drop old records', { reason: messageOf(error) });
    });
  };
  let timer = setTimeout(sweep, FIRST_SWEEP).unref();
  return () => clearTimeout(timer);
}
