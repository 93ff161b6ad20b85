// Decides whether a queued run may still happen, from the tokens and devices as they are now.
import { BackdialError } from '../../base/errors.js';
import type { TokenInfo } from '../schemas.js';
import type { Tables } from '../store/tables.js';
import { builtInAdmin } from '../tokens/access.js';
import { forbids } from '../tokens/permission.js';
import { tokenError } from '../tokens/tokens.js';
import type { Run } from './job.js';

/** The admin token from the server's settings. It has no record. */
const GIVEN_ADMIN = builtInAdmin('admin');

export function tokenOf({ tokens }: Tables, id: string): TokenInfo | undefined {
  return id === GIVEN_ADMIN.id ? GIVEN_ADMIN : tokens.peek(id);
}

/** Returns an error if a token is revoked or expired. A damaged record may be restored later. */
export function whyTokenEnded(tables: Tables, id: string): BackdialError | undefined {
  const token = tokenOf(tables, id);
  if ((!token && tables.tokens.isDamaged(id)) || !tokenError(token)) return undefined;
  const what = !token || token.revokedAt ? 'was revoked' : 'has expired';
  return new BackdialError('UNAUTHORIZED', `the token that queued it ${what}`);
}

/** Returns an error if the run's device was forgotten, even if a new device has its id. */
export function whyDeviceGone({ devices }: Tables, run: Run): BackdialError | undefined {
  const record = devices.peek(run.device);
  const same = record ? record.instance === run.instance : devices.isDamaged(run.device);
  return same ? undefined : new BackdialError('NOT_FOUND', 'the device was forgotten');
}

/** Returns whether a run may start now, must wait for a damaged record, or why it never may. */
export function verdictOn(tables: Tables, run: Run): 'start' | 'wait' | BackdialError {
  const token = tokenOf(tables, run.token);
  const device = tables.devices.peek(run.device);
  const ended = whyTokenEnded(tables, run.token) ?? whyDeviceGone(tables, run);
  if (ended) return ended;
  if (!token || !device) return 'wait';
  return forbids(token, 'call', device, run.job.definition.command) ?? 'start';
}
