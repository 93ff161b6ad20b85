import { hasCode } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { type DeviceRecord, FORMAT } from '../store/records.js';
import type { Tables } from '../store/tables.js';

/**
 * Gives a record to each device that has a token and none, as when a damaged one was removed.
 * Without it the device could not be tagged, and another could enrol under its id. It gets no
 * tags, since those in its token may have been taken away since.
 */
export async function restoreDevices({ tokens, devices }: Tables, log: Log): Promise<void> {
  for (const { id: token, agent: id, revokedAt } of [...tokens.values()]) {
    if (id === undefined || revokedAt || devices.peek(id)) continue;
    const made: DeviceRecord = { version: FORMAT, id, tags: [] };
    try {
      // The token is read after the device, which another node may be forgetting just now.
      const record = await devices.update(id, async (now) => {
        if (now) return now;
        const current = await tokens.fresh(token);
        return current && !current.revokedAt ? made : undefined;
      });
      if (record?.tags.length === 0) {
        log.warn('a device had a token and no record; it has a new one, with no tags', { id });
      }
    } catch (error) {
      // A damaged record has been reported, and stays. Anything else is for the next start.
      if (!hasCode(error, 'UNAVAILABLE')) throw error;
    }
  }
}
