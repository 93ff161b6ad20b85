import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { TokenRecord } from '../store/records.js';
import type { Sharing } from '../store/store.js';
import type { Tables } from '../store/tables.js';
import { lapseOf } from './tokens.js';

/** How long a token is still listed, and refused with the reason, after it has ended. */
const RETENTION = 30 * 24 * 3_600_000;
const FIRST_SWEEP = 60_000;
const SWEEP_INTERVAL = 3_600_000;

function endedLongAgo({ revokedAt, expiresAt }: TokenRecord): boolean {
  return [revokedAt, expiresAt].some((time) => time && Date.parse(time) < Date.now() - RETENTION);
}

function canEnrol(token: TokenRecord): boolean {
  const { kind, used = 0, uses = Infinity, pending = [] } = token;
  return kind === 'enroll' && !lapseOf(token) && (used < uses || pending.length > 0);
}

/** Enrolment stores a list of tags, and neither a name nor an expiry. No field says more. */
function mayBeEnrolled({ kind, tags, name, expiresAt }: TokenRecord): boolean {
  return kind === 'agent' && tags !== undefined && name === undefined && expiresAt === undefined;
}

/**
 * Drops the records of tokens that ended long ago. A record stays if its token could be stored
 * again without it: from an admin.token file, or by a device that enrols with it.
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
      // With its claim, a device that is locked out could enrol again under its known id.
      await devices.update(token.agent, (now) => (now?.claim ? { ...now, claim: undefined } : now));
    }
    await tokens.update(token.id, (now) => (now && endedLongAgo(now) ? undefined : now));
  }
  await sharing?.dropTombstones(RETENTION);
}

/** Drops old records from time to time. Returns the function that stops it. */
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
