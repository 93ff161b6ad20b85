import { readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { readIfPresent } from '../../base/durable-file.js';
import { hasCode, systemCode } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { FileStore, inFolder } from './file-store.js';
import { decodeStored } from './records.js';
import { KINDS } from './store.js';

async function recordsIn(folder: string): Promise<string[]> {
  try {
    const names = await readdir(folder);
    return names.filter((name) => name.endsWith('.json')).map((name) => join(folder, name));
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return [];
    throw error;
  }
}

/**
 * Reads every record in a data folder, which a running server may be using. It throws if a record
 * would stop a start. A damaged record would not, so it only gets a warning.
 */
export function checkRecords(folder: string, log: Log): Promise<void> {
  const store = FileStore.unlocked(folder);
  return inFolder(async () => {
    for (const kind of KINDS) {
      for (const place of await recordsIn(join(folder, kind))) {
        const text = await readIfPresent(place);
        try {
          if (text !== undefined) decodeStored(store, kind, { place, text });
        } catch (error) {
          if (!hasCode(error, 'UNAVAILABLE')) throw error;
          log.warn(error.message);
        }
      }
    }
  });
}
