// The journal of a cluster is the Redis hash `jobs`, with these fields:
//   head    The number of the last line, a space, and a random mark.
//   N       Line N, after the head that it was added to and a newline. A reader compares that head
//           with its own, and so notices if Redis has lost lines.
//   base    The number of the last line that the snapshot replaces, its id, and its count of parts.
//   ID:N    Part N of a snapshot.
//   draft   The id of a snapshot that is being written.
import { randomBytes } from 'node:crypto';
import { BackdialError } from '../../base/errors.js';
import type { Journal, JournalLines, JournalSharing } from '../../control/store/journal.js';
import { type Connection, script } from '../redis/connection.js';
import { HEARTBEAT } from '../redis/feed.js';
import { PRELUDE } from '../redis/hash.js';

const JOBS = 'jobs';
/** How many lines one command reads. A line can have a megabyte or more. */
const LINES_AT_ONCE = 32;
/** How often to look for lines whose announcement was missed, as on a socket that died silently. */
const RECHECK = 30 * HEARTBEAT;

const COMMON = `${PRELUDE}
local function get(field) return redis.call('HGET', hash, field) or '' end
local function removeParts(id)
  local part = 0
  while redis.call('HDEL', hash, id .. ':' .. part) == 1 do part = part + 1 end
end
`;

/** The arguments are the expected head, the new head, the line's number and the line. */
const APPEND = script(String.raw`${COMMON}
if get('head') ~= ARGV[2] then return 0 end
redis.call('HSET', hash, 'head', ARGV[3], ARGV[4], ARGV[2] .. '\n' .. ARGV[5])
redis.call('PUBLISH', channel, ARGV[3])
return 1`);

/** The arguments are a snapshot's id, a part's number and its text. It replaces any other draft. */
const ADD_PART = script(`${COMMON}
if ARGV[3] == '0' then
  removeParts(get('draft'))
  redis.call('HSET', hash, 'draft', ARGV[2])
end
if get('draft') ~= ARGV[2] then return 0 end
redis.call('HSET', hash, ARGV[2] .. ':' .. ARGV[3], ARGV[4])
return 1`);

/** The arguments are a snapshot's id, its count of parts, and the head and line that it ends at. */
const SET_BASE = script(String.raw`${COMMON}
if ARGV[3] ~= '0' and get('draft') ~= ARGV[2] then return 0 end
local first, old = string.match(get('base'), '^(%d+) (%x+)')
local last, mark = tonumber(ARGV[5]), ARGV[4] .. '\n'
first = tonumber(first) or 0
if first >= last then return 0 end
if get('head') ~= ARGV[4] and string.sub(get(digits(last + 1)), 1, #mark) ~= mark then return 0 end
redis.call('HSET', hash, 'base', ARGV[5] .. ' ' .. ARGV[2] .. ' ' .. ARGV[3])
if ARGV[3] ~= '0' then redis.call('HDEL', hash, 'draft') end
if old then removeParts(old) end
for line = first + 1, last do redis.call('HDEL', hash, digits(line)) end
return 1`);

/** Renews the lease of one process, and returns those whose leases have not run out. */
const RENEW = script(`${PRELUDE}
redis.call('HSET', hash, ARGV[2], digits(now + ${3 * HEARTBEAT * 1000}))
local all, alive = redis.call('HGETALL', hash), {}
for i = 1, #all, 2 do
  if tonumber(all[i + 1]) < now then redis.call('HDEL', hash, all[i])
  else table.insert(alive, all[i]) end
end
return alive`);

function numberOf(headOrBase: string): number {
  return Number.parseInt(headOrBase, 10) || 0;
}

function range(first: number, last: number): string[] {
  return Array.from({ length: Math.max(0, last - first + 1) }, (_, at) => String(first + at));
}

export class RedisJournal implements Journal, JournalSharing {
  readonly sharing: JournalSharing = this;
  readonly place: string;
  growth = 0;
  readonly #connection: Connection;
  #head = '';
  #base = '';
  #recheck: NodeJS.Timeout | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.place = `the Redis hash ${connection.key(JOBS)}`;
  }

  async read(): Promise<JournalLines> {
    for (;;) {
      const [head = '', base = ''] = await this.#get(['head', 'base']);
      if (base !== this.#base) [this.#base, this.growth] = [base, 0];
      if (head === this.#head) return { lines: [] };
      const [own, first, last] = [numberOf(this.#head), numberOf(base), numberOf(head)];
      let gap: JournalLines['gap'] = own < first ? 'compacted' : undefined;
      let values = gap ? [] : await this.#get(range(own + 1, last));
      if (!gap && !values[0]?.startsWith(`${this.#head}\n`)) gap = 'lost';
      const [, id = '', count = '0'] = gap ? base.split(' ') : [];
      const parts = await this.#get(range(0, Number(count) - 1).map((part) => `${id}:${part}`));
      if (gap) values = await this.#get(range(first + 1, last));
      const lines = [...parts, ...values.map((value) => value?.slice(value.indexOf('\n') + 1))];
      const whole = lines.every((line) => line !== undefined);
      // Lines disappear when another node stores a snapshot in the meantime.
      if ((gap ?? !whole) && ((await this.#get(['base']))[0] ?? '') !== base) continue;
      if (!whole) {
        const message = `${this.place} lacks a line; restore it from a backup, or remove it`;
        throw new BackdialError('UNAVAILABLE', message);
      }
      this.#head = head;
      for (const value of values) this.growth += value?.length ?? 0;
      return { lines, gap };
    }
  }

  async append(line: string): Promise<boolean> {
    const number = numberOf(this.#head) + 1;
    const head = `${number} ${randomBytes(6).toString('hex')}`;
    const args = [this.#head, head, number, line];
    if (!(await this.#connection.evaluate(APPEND, JOBS, args))) return false;
    this.#head = head;
    this.growth += line.length;
    return true;
  }

  /** The parts are written one by one, so that Redis and the other nodes are not held up. */
  async compact(snapshot: Iterable<string>): Promise<void> {
    const last = numberOf(this.#head);
    this.growth = 0;
    if (numberOf(this.#base) >= last) return;
    const id = randomBytes(6).toString('hex');
    let count = 0;
    for (const part of snapshot) {
      if (!(await this.#connection.evaluate(ADD_PART, JOBS, [id, count++, part]))) return;
    }
    await this.#connection.evaluate(SET_BASE, JOBS, [id, count, this.#head, last]);
  }

  async watch(listener: () => void): Promise<void> {
    const message = (head: string): void => {
      if (head !== this.#head) listener();
    };
    await this.#connection.subscribe(JOBS, { message, reconnected: listener });
    this.#recheck = setInterval(listener, RECHECK).unref();
  }

  async heartbeat(process: string): Promise<string[]> {
    return (await this.#connection.evaluate(RENEW, `${JOBS}:leases`, [process])) as string[];
  }

  close(): void {
    clearInterval(this.#recheck);
  }

  async #get(fields: string[]): Promise<(string | undefined)[]> {
    const key = this.#connection.key(JOBS);
    const values: (string | undefined)[] = [];
    for (let at = 0; at < fields.length; at += LINES_AT_ONCE) {
      const batch = fields.slice(at, at + LINES_AT_ONCE);
      const found = await this.#connection.run((redis) => redis.hmget(key, ...batch));
      values.push(...found.map((value) => value ?? undefined));
    }
    return values;
  }
}
