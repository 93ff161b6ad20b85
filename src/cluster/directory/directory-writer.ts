// The directory uses these Redis keys. The hash `agents` has the entries, each the JSON of [ticket,
// node, info]. `agents:leases` has the nodes' leases, and `agents:nodes` their addresses.
// `agents:of:NODE` lists the fields of `agents` that belong to one node.
import { isObject, isStringList } from '../../base/options.js';
import type { AgentInfo } from '../../dialer/agent-info.js';
import { type Connection, type Script, script } from '../redis/connection.js';
import { HEARTBEAT } from '../redis/feed.js';
import { BATCH, PRELUDE, batchesOf, fieldOf } from '../redis/hash.js';

export const AGENTS = 'agents';
/** The Redis channel on which a node announces that it has joined or left. */
export const NODES = 'agents:nodes';
/** How long a node's entries stay in the directory after its last heartbeat. */
export const LEASE = 5 * HEARTBEAT;

export interface Entry {
  /**
   * A sequence number that orders the links of one id. It is based on the clock of Redis, so the
   * order stays correct after Redis is flushed.
   */
  ticket: number;
  /** The key of the node that holds the link. Its address is `info.node`. */
  node: string;
  info: AgentInfo;
}

/** An entry to write. Its key is the agent's id, unless another is given. */
export interface NewEntry extends Omit<Entry, 'node'> {
  key?: string;
}

const SUSPENDED = '\nsuspended:';

/**
 * The key of the entry for an agent's suspended link. No agent is admitted with such an id. A node
 * that does not know these keys ignores their entries, because the id inside differs from the key.
 */
export function suspendedKey(id: string): string {
  return SUSPENDED + id;
}

export function agentIdOf(key: string): string {
  return key.startsWith(SUSPENDED) ? key.slice(SUSPENDED.length) : key;
}

const COMMON = String.raw`${PRELUDE}
local me, leases, lease = ARGV[2], hash .. ':leases', ${LEASE * 1000}
local nodes = hash .. ':nodes'
local function fieldsOf(node) return hash .. ':of:' .. node end
local function holder(field)
  local ticket, node = string.match(redis.call('HGET', hash, field) or '', '^%[(%d+),"(%w+)"')
  return tonumber(ticket) or 0, node
end
local function put(field, ticket, info, from)
  if from and from ~= me then redis.call('SREM', fieldsOf(from), field) end
  redis.call('ZADD', leases, 'NX', digits(now + lease), me)
  redis.call('SADD', fieldsOf(me), field)
  change(field, '[' .. ticket .. ',"' .. me .. '",' .. info .. ']')
end
local function drop(field, node, reason)
  redis.call('SREM', fieldsOf(node), field)
  if select(2, holder(field)) == node then change(field, nil, reason) end
end
local function reap(node, reason)
  local fields = redis.call('SRANDMEMBER', fieldsOf(node), ${BATCH})
  for _, field in ipairs(fields) do drop(field, node, reason) end
  if #fields == 0 then redis.call('ZREM', leases, node) end
  return #fields
end
`;

const ADMIT = script(`${COMMON}
local held, node = holder(ARGV[3])
local ticket = digits(math.max(now, held + 1))
if not node or node == me then put(ARGV[3], ticket, ARGV[4]) end
return ticket`);

const PUT = script(`${COMMON}
for i = 3, #ARGV, 3 do
  local held, node = holder(ARGV[i])
  if node == me or held < tonumber(ARGV[i + 1]) then put(ARGV[i], ARGV[i + 1], ARGV[i + 2], node) end
end`);

const DROP = script(`${COMMON} for i = 3, #ARGV, 2 do drop(ARGV[i], me, ARGV[i + 1]) end`);

// If no node has renewed its lease recently, then Redis itself was down, and every lease is
// extended so that the nodes can reconnect. A node that has just started cannot know this, and
// treats the other nodes as dead.
const RENEW = script(`${COMMON}
local newest = tonumber(redis.call('ZRANGE', leases, -1, -1, 'WITHSCORES')[2])
if ARGV[3] == 'known' and newest and newest < now + lease / 2 then
  for _, node in ipairs(redis.call('ZRANGE', leases, 0, -1)) do
    redis.call('ZADD', leases, digits(now + lease), node)
  end
end
redis.call('ZADD', leases, digits(now + lease), me)
local dead = redis.call('ZRANGEBYSCORE', leases, '-inf', digits(now), 'LIMIT', 0, 1)[1]
if dead then reap(dead, 'its node stopped answering') end
return dead and 1 or 0`);

// The arguments are this node's address (empty if it is leaving) and the channel for announcements.
// Returns the other nodes.
const MEET = script(`${COMMON}
local news
if ARGV[3] == '' then news = redis.call('HDEL', nodes, me)
else news = redis.call('HSET', nodes, me, ARGV[3]) end
if news == 1 then redis.call('PUBLISH', ARGV[4], '') end
local all, alive, others = redis.call('HGETALL', nodes), {}, {}
for _, node in ipairs(redis.call('ZRANGE', leases, 0, -1)) do alive[node] = true end
for i = 1, #all, 2 do
  if not alive[all[i]] then redis.call('HDEL', nodes, all[i])
  elseif all[i] ~= me then table.insert(others, { all[i], all[i + 1] }) end
end
return others`);

const LEAVE = script(`${COMMON} return reap(me, 'its node has shut down')`);

export function parseEntry(id: string, text: string | undefined): Entry | undefined {
  if (text === undefined) return undefined;
  try {
    const [ticket, node, info] = JSON.parse(text) as unknown[];
    if (typeof ticket !== 'number' || typeof node !== 'string' || !isObject(info)) return undefined;
    const whole = info.id === id && isStringList(info.tags) && typeof info.node === 'string';
    return whole ? { ticket, node, info: info as unknown as AgentInfo } : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Records in Redis which agents are connected to this node. Each entry has a sequence number, so a
 * delayed write cannot replace the entry of a newer connection.
 */
export class DirectoryWriter {
  readonly #connection: Connection;
  readonly #node: string;
  #standing: 'new' | 'known' = 'new';

  constructor(connection: Connection, node: string) {
    this.#connection = connection;
    this.#node = node;
  }

  /** Returns the ticket for a new link, and writes its entry unless another node has the id. */
  async admit(info: AgentInfo): Promise<number> {
    return Number(await this.#run(ADMIT, [fieldOf(info.id), JSON.stringify(info)]));
  }

  /** Writes an entry for each link, unless another node has that id with a later ticket. */
  async put(links: readonly NewEntry[]): Promise<void> {
    for (const batch of batchesOf(links)) {
      const args = batch.map(({ key, ticket, info }) => [
        fieldOf(key ?? info.id),
        ticket,
        JSON.stringify(info),
      ]);
      await this.#run(PUT, args.flat());
    }
  }

  /** Removes these entries, if they still belong to this node. */
  async drop(ended: readonly [id: string, reason: string][]): Promise<void> {
    for (const batch of batchesOf(ended)) {
      await this.#run(
        DROP,
        batch.flatMap(([id, reason]) => [fieldOf(id), reason]),
      );
    }
  }

  /** Renews this node's lease, and removes the entries of the nodes whose leases have run out. */
  async renew(): Promise<void> {
    while (await this.#run(RENEW, [this.#standing]));
    this.#standing = 'known';
  }

  /** Stores this node's address, and returns the addresses of the other nodes by their keys. */
  async meet(address: string): Promise<Map<string, string>> {
    const others = await this.#run(MEET, [address, this.#connection.channel(NODES)]);
    return new Map(others as [string, string][]);
  }

  async leave(): Promise<void> {
    while (await this.#run(LEAVE));
    await this.meet('');
  }

  #run(lua: Script, args: readonly (string | number)[] = []): Promise<unknown> {
    return this.#connection.evaluate(lua, AGENTS, [this.#node, ...args]);
  }
}
