import { createHash } from 'node:crypto';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { AgentInfo } from '../../dialer/agent-info.js';
import { FORMAT, type RecordOf, type LastSeen } from '../store/records.js';
import type { Tables } from '../store/tables.js';

const WRITE_DELAY = 2000;
const WRITES_AT_ONCE = 8;

/**
 * Picks one of 256 records for a device. When a whole fleet connects or disconnects at once, at
 * most 256 records are then written.
 */
function bucketOf(id: string): string {
  return createHash('sha256').update(id).digest('hex').slice(0, 2);
}

function isNewer(seen: LastSeen, than: LastSeen | undefined): boolean {
  return !than || seen.lastSeen > than.lastSeen;
}

/** Tracks when each device was last online, and stores that in the background. */
export class LastSeenTracker {
  readonly #tables: Tables;
  readonly #log: Log;
  readonly #latest = new Map<string, LastSeen>();
  /** The ids whose last-seen time is not stored yet, by bucket. */
  #unwritten = new Map<string, Set<string>>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;
  #writing: Promise<unknown> = Promise.resolve();

  constructor(tables: Tables, log: Log) {
    this.#tables = tables;
    this.#log = log;
    for (const record of tables.sightings.values()) this.#learn(record);
    tables.sightings.onChange((_id, record) => this.#learn(record));
  }

  get(id: string): LastSeen | undefined {
    return this.#latest.get(id);
  }

  /** Notes that the agent is online now. With `write`, this is also stored after a short delay. */
  note({ id, remoteAddress, version }: AgentInfo, write: boolean): void {
    this.#latest.set(id, { id, lastSeen: new Date().toISOString(), remoteAddress, version });
    if (write) this.#markUnwritten(id);
  }

  forget(id: string): void {
    if (this.#latest.delete(id)) this.#markUnwritten(id);
  }

  /** Makes one last attempt to store the pending changes. */
  close(): Promise<void> {
    this.#closed = true;
    return this.flush();
  }

  async flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const buckets = this.#unwritten.entries();
    this.#unwritten = new Map();
    const work = async (): Promise<void> => {
      for (const [bucket, ids] of buckets) await this.#write(bucket, ids);
    };
    const workers = (): Promise<unknown> =>
      Promise.all(Array.from({ length: WRITES_AT_ONCE }, work));
    await (this.#writing = this.#writing.then(workers));
  }

  #markUnwritten(id: string): void {
    const bucket = bucketOf(id);
    this.#unwritten.set(bucket, (this.#unwritten.get(bucket) ?? new Set<string>()).add(id));
    this.#timer ??= setTimeout(() => void this.flush(), WRITE_DELAY).unref();
  }

  async #write(id: string, ids: Set<string>): Promise<void> {
    try {
      await this.#tables.sightings.update(id, (now) => {
        const merged = new Map(now?.devices.map((seen) => [seen.id, seen]));
        for (const device of ids) {
          const ours = this.#latest.get(device);
          if (!ours) merged.delete(device);
          else if (isNewer(ours, merged.get(device))) merged.set(device, ours);
        }
        return { version: FORMAT, id, devices: [...merged.values()] };
      });
    } catch (error) {
      // Queue them again. Nothing else would retry the write for a device that has gone offline.
      if (!this.#closed) for (const device of ids) this.#markUnwritten(device);
      this.#log.debug('could not store when devices were seen', { reason: messageOf(error) });
    }
  }

  #learn(record: RecordOf<'sightings'> | undefined): void {
    for (const seen of record?.devices ?? []) {
      const wanted = this.#tables.devices.peek(seen.id) !== undefined;
      if (wanted && isNewer(seen, this.get(seen.id))) this.#latest.set(seen.id, seen);
    }
  }
}
