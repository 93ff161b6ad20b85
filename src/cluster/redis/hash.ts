// A Redis hash whose changes the nodes follow. The field of each record is its id as a JSON string.
// There are two more fields: `seq` counts the changes, and `epoch` changes only if Redis loses the
// hash.
import type { Connection } from './connection.js';

/** The most records in one command, so that no command blocks Redis for long. */
export const BATCH = 500;

/**
 * The Lua code at the start of every script for such a hash. When `change` gets no value, it
 * removes the record and publishes the reason.
 */
export const PRELUDE = `
local hash, channel = KEYS[1], ARGV[1]
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local function digits(number) return string.format('%.0f', number) end
local known
local function epoch()
  known = known or redis.call('HGET', hash, 'epoch')
  if not known then
    known = digits(now)
    redis.call('HSET', hash, 'epoch', known)
  end
  return known
end
local function change(field, value, reason)
  if value then redis.call('HSET', hash, field, value) else redis.call('HDEL', hash, field) end
  local head = epoch() .. ' ' .. digits(redis.call('HINCRBY', hash, 'seq', 1)) .. ' ' .. field
  redis.call('PUBLISH', channel, head .. (value and '\\n=' .. value or '\\n-' .. reason))
end
`;

export interface Change {
  epoch: string;
  seq: number;
  id: string;
  value?: string;
  /** Why the record was removed. */
  reason?: string;
}

export function fieldOf(id: string): string {
  return JSON.stringify(id);
}

function idOf(field: string): string | undefined {
  try {
    return field.startsWith('"') ? (JSON.parse(field) as string) : undefined;
  } catch {
    return undefined;
  }
}

export function parseChange(message: string): Change | undefined {
  const [, epoch, seq, field = '', sign, rest] =
    /^(\d+) (\d+) ([^\n]+)\n([=-])(.*)$/s.exec(message) ?? [];
  const id = idOf(field);
  if (epoch === undefined || id === undefined) return undefined;
  return { epoch, seq: Number(seq), id, [sign === '=' ? 'value' : 'reason']: rest };
}

/** Reads all records, by id. A record that changes during the scan has its old or its new value. */
export async function readHash(connection: Connection, name: string): Promise<Map<string, string>> {
  const records = new Map<string, string>();
  let cursor = '0';
  do {
    const [next, flat] = await connection.run((redis) =>
      redis.hscan(connection.key(name), cursor, 'COUNT', BATCH),
    );
    for (let at = 0; at < flat.length; at += 2) {
      const id = idOf(flat[at] as string);
      if (id !== undefined) records.set(id, flat[at + 1] as string);
    }
    cursor = next;
  } while (cursor !== '0');
  return records;
}

export function* batchesOf<T>(items: readonly T[]): Generator<T[]> {
  for (let at = 0; at < items.length; at += BATCH) yield items.slice(at, at + BATCH);
}
