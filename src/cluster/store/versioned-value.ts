// Redis stores a record as a version number, a space and the record's text. A removed record keeps
// only its version, and is called a tombstone. The version shows which of two copies is newer.
import { script } from '../redis/connection.js';
import { PRELUDE } from '../redis/hash.js';

export function versionOf(value: string | null | undefined): number {
  return Number(/^(\d+)(?: |$)/.exec(value ?? '')?.[1] ?? 0);
}

/**
 * Returns the record's text. A value without a version was written by hand, and is returned whole.
 */
export function textOf(value: string | null | undefined): string | undefined {
  return typeof value !== 'string' || /^\d+$/.test(value) ? undefined : value.replace(/^\d+ /, '');
}

/** Returns the part of a stored value that follows the version, which is called its tail. */
export function tailOf(text: string | undefined): string {
  return text === undefined ? '' : ` ${text}`;
}

const COMMON = `${PRELUDE}
local function split(value)
  if not value then return 0, '' end
  local stamp, tail = string.match(value .. ' ', '^(%d+)( .*)$')
  if not stamp then return 0, ' ' .. value end
  return tonumber(stamp), string.sub(tail, 1, -2)
end
`;

/**
 * Compares and swaps one record. The arguments are the epoch, the field, the expected tail and the
 * new tail. If the epoch is empty, the change is not published. It returns the new value and `seq`,
 * or nil if the record differs, or `lost` if the epoch differs. Five more arguments may describe a
 * new record in another hash: its key, channel, epoch, field and tail. Then both records are
 * written or neither is, and the second value and `seq` are returned too.
 */
export const SWAP = script(`${COMMON}
local followed = ARGV[2] ~= ''
if followed and epoch() ~= ARGV[2] then return 'lost' end
local stamp, tail = split(redis.call('HGET', hash, ARGV[3]))
if tail ~= ARGV[4] then return false end
local otherStamp, otherTail
if ARGV[6] then
  if redis.call('HGET', ARGV[6], 'epoch') ~= ARGV[8] then return 'lost' end
  otherStamp, otherTail = split(redis.call('HGET', ARGV[6], ARGV[9]))
  if otherTail ~= '' then return false end
end
local written = {}
local function write(field, before, text)
  local value = digits(math.max(now, before + 1)) .. text
  if followed then change(field, value) else redis.call('HSET', hash, field, value) end
  table.insert(written, { value, tonumber(redis.call('HGET', hash, 'seq')) })
end
write(ARGV[3], stamp, ARGV[5])
if ARGV[6] then
  hash, channel, known = ARGV[6], ARGV[7], ARGV[8]
  write(ARGV[9], otherStamp, ARGV[10])
end
return written`);

/**
 * Drops old tombstones. The arguments are the minimum age in microseconds, and the fields to check.
 * The field `dropped` keeps the highest version that was ever dropped.
 */
export const DROP_TOMBSTONES = script(`${COMMON}
for i = 3, #ARGV do
  local stamp, tail = split(redis.call('HGET', hash, ARGV[i]))
  if stamp > 0 and tail == '' and stamp < now - ARGV[2] then
    local before = tonumber(redis.call('HGET', hash, 'dropped')) or 0
    redis.call('HSET', hash, 'dropped', digits(math.max(before, stamp)))
    change(ARGV[i], nil, 'dropped')
  end
end`);

/**
 * Restores records. The arguments are pairs of field and value. It writes each value that is newer
 * than the stored one, and returns how many it wrote.
 */
export const RESTORE = script(`${COMMON}
local count = 0
for i = 2, #ARGV, 2 do
  if split(ARGV[i + 1]) > split(redis.call('HGET', hash, ARGV[i])) then
    change(ARGV[i], ARGV[i + 1])
    count = count + 1
  end
end
return count`);
