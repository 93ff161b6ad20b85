import { randomUUID } from 'node:crypto';
import { hasCode } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { type DeviceRecord, FORMAT } from '../store/records.js';
import type { Tables } from '../store/tables.js';

/**
 * Creates a record for each device that has a token but no record, for example because a damaged
 * record was removed. Without a record the device cannot be tagged, and another device could enrol
 * with its id. The new record has no tags, because the tags in the token may have been removed
 * later.
 */
export async function restoreDevices({ tokens, devices }: Tables, log: Log): Promise<void> {
  for (const { id: token, kind, agent: id, revokedAt } of [...tokens.values()]) {
    if (id === undefined || kind === 'share' || revokedAt || devices.peek(id)) continue;
    const made: DeviceRecord = { version: FORMAT, id, tags: [], instance: randomUUID() };
    try {
      // Read the token after the device, because another node may be forgetting the device right
      // now.
      const record = await devices.update(id, async (now) => {
        if (now) return now;
        const current = await tokens.fresh(token);
        return current && !current.revokedAt ? made : undefined;
      });
      if (record?.tags.length === 0) {
        log.warn('a device had a token and no record; it has a new one, with no tags', { id });
      }
    } catch (error) {
      // A damaged record has already been reported, and is left as it is. Other store failures are
      // retried at the next start.
      if (!hasCode(error, 'UNAVAILABLE')) throw error;
    }
  }
}
