import type { Follower } from '../redis/feed.js';
import type { Change } from '../redis/hash.js';
import { type Entry, LEASE, agentIdOf, parseEntry, suspendedKey } from './directory-writer.js';

export type EntryListener = (id: string, reason: string | undefined) => void;

/** This node's copy of the directory. */
export class Replica implements Follower {
  readonly #node: string;
  readonly #listener: EntryListener;
  readonly #entries = new Map<string, Entry>();
  /**
   * The ids of entries that Redis lost. They stay valid until their nodes have had time to write
   * them again.
   */
  readonly #lost = new Set<string>();
  #grace: NodeJS.Timeout | undefined;

  constructor(node: string, listener: EntryListener) {
    this.#node = node;
    this.#listener = listener;
  }

  get(id: string): Entry | undefined {
    return id === agentIdOf(id) ? this.#entries.get(id) : undefined;
  }

  getSuspended(id: string): Entry | undefined {
    return this.#entries.get(suspendedKey(id));
  }

  changed({ id, value, reason }: Change): void {
    this.#set(id, parseEntry(agentIdOf(id), value), reason);
  }

  reset(records: Map<string, string>, lost: boolean): void {
    for (const [id, { node }] of this.#entries) {
      if (records.has(id)) continue;
      if (lost && node !== this.#node) this.#lost.add(id);
      else if (!this.#lost.has(id)) this.#set(id, undefined);
    }
    for (const [id, text] of records) this.#set(id, parseEntry(agentIdOf(id), text));
    if (!lost) return;
    clearTimeout(this.#grace);
    this.#grace = setTimeout(() => {
      for (const id of this.#lost) this.#set(id, undefined);
    }, LEASE).unref();
  }

  close(): void {
    clearTimeout(this.#grace);
  }

  #set(id: string, entry: Entry | undefined, reason?: string): void {
    this.#lost.delete(id);
    if (entry) this.#entries.set(id, entry);
    else this.#entries.delete(id);
    this.#listener(agentIdOf(id), reason);
  }
}
