// A record as Redis holds it: a stamp, a space and its text. A removed record keeps its stamp
// alone. So of two copies of a record, the later can always be told.
import { script } from '../redis/connection.js';
import { PRELUDE } from '../redis/hash.js';

export function stampOf(value: string | null | undefined): number {
  return Number(/^(\d+)(?: |$)/.exec(value ?? '')?.[1] ?? 0);
}

/** A value with no stamp was put there by hand, and is taken as it is. */
export function textOf(value: string | null | undefined): string | undefined {
  return typeof value !== 'string' || /^\d+$/.test(value) ? undefined : value.replace(/^\d+ /, '');
}

/** What follows the stamp. */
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
 * Takes the epoch, a field, and the tails that are expected and wanted. With no epoch, nobody is
 * told. It gives the new value and `seq`, nothing if the record differs, or `lost` if the epoch does.
 *
 * The key, channel, epoch, field and tail of a new record in another hash may follow. Then both are
 * written or neither is, and that record's value and `seq` are given too.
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
 * Takes an age in microseconds, and fields. It drops those that are tombstones of that age, and
 * keeps the latest stamp that it has ever dropped in the field `dropped`.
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

/** Takes fields and values, writes those that are later than what is there, and counts them. */
export const RESTORE = script(`${COMMON}
local count = 0
for i = 2, #ARGV, 2 do
  if split(ARGV[i + 1]) > split(redis.call('HGET', hash, ARGV[i])) then
    change(ARGV[i], ARGV[i + 1])
    count = count + 1
  end
end
return count`);
