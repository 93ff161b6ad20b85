import { isDeepStrictEqual } from 'node:util';
import { BackdialError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { guard } from '../../base/safe-emitter.js';
import { quote } from '../../base/text.js';
import type { AgentInfo, KnownAgent } from '../../dialer/agent-info.js';
import type { Facts } from '../../protocol/facts.js';
import type { PresenceEvent } from '../../server/directory.js';
import type { Server } from '../../server/server.js';
import type { FleetEvent } from '../schemas.js';
import type { DeviceRecord } from '../store/records.js';
import type { Table } from '../store/table.js';
import type { Tables } from '../store/tables.js';
import { TokenWatchers } from '../tokens/token-watchers.js';
import { factsRefresher } from './facts-refresh.js';
import { FactsTracker } from './facts-tracker.js';
import { LastSeenTracker } from './last-seen-tracker.js';

/** How often the last-seen time of online agents is stored, in case this server crashes. */
const LAST_SEEN_INTERVAL = 10 * 60_000;
const NO_TAGS: string[] = [];

/** `before` is the device's tags before this event. */
export type FleetListener = (event: FleetEvent, before: readonly string[]) => void;

export function unknownAgent(id: string): BackdialError {
  return new BackdialError(
    'NOT_FOUND',
    `no agent has the id ${quote(id)}; list the agents to see them`,
  );
}

function differOnlyInFacts(a: DeviceRecord, b: DeviceRecord): boolean {
  return isDeepStrictEqual({ ...a, facts: undefined }, { ...b, facts: undefined });
}

/** All known devices, online or not. It combines the stored records with the live directory. */
export class Fleet {
  /** Callbacks by device id, for streams whose permission depends on that device's tags. */
  readonly watchers = new TokenWatchers();
  readonly #server: Server;
  readonly #devices: Table<'devices'>;
  readonly #lastSeen: LastSeenTracker;
  readonly #facts: FactsTracker;
  readonly #online = new Map<string, AgentInfo>();
  readonly #listeners = new Set<FleetListener>();
  readonly #ticker: NodeJS.Timeout;
  #sorted: string[] | undefined;

  /** Create this before the directory starts, so that it sees every agent connect. */
  constructor(server: Server, tables: Tables, log: Log) {
    this.#server = server;
    this.#devices = tables.devices;
    this.#lastSeen = new LastSeenTracker(tables, log);
    this.#facts = new FactsTracker(tables.devices, log);
    tables.devices.onChange((id, now, before) => this.#recordChanged(id, now, before));
    server.directory.watch((event) => this.#presenceChanged(event));
    // Every node tracks last-seen times in memory, but only the node with the link stores them.
    server.registry.watch(({ type, agent }) => {
      this.#storeLastSeen(agent);
      if (type === 'connect') this.#followFacts(agent.id);
    });
    this.#ticker = setInterval(() => {
      for (const { info, session } of server.registry.links()) {
        if (!session.suspended) this.#storeLastSeen(info);
      }
    }, LAST_SEEN_INTERVAL).unref();
  }

  /** The ids of all known devices, sorted. */
  ids(): readonly string[] {
    const recorded = (): string[] => Array.from(this.#devices.values(), ({ id }) => id);
    return (this.#sorted ??= [...new Set([...recorded(), ...this.#online.keys()])].sort());
  }

  recordOf(id: string): DeviceRecord | undefined {
    return this.#devices.peek(id);
  }

  tagsOf(id: string): string[] {
    return this.#devices.peek(id)?.tags ?? NO_TAGS;
  }

  factsOf(id: string): Facts | undefined {
    return this.#facts.get(id);
  }

  isOnline(id: string): boolean {
    return this.#online.has(id);
  }

  /** Checks the copy in memory, which may be slightly out of date in a cluster. */
  hasRecord(id: string): boolean {
    return this.#devices.peek(id) !== undefined;
  }

  async knows(id: string): Promise<boolean> {
    return this.isOnline(id) || this.hasRecord(id) || !!(await this.#devices.fresh(id));
  }

  async describe(ids: readonly string[]): Promise<KnownAgent[]> {
    const found = await this.#server.directory.find(ids);
    const links = new Map(found.map((info) => [info.id, info]));
    return ids.map((id) => this.#view(id, links.get(id)));
  }

  /** Returns the function that stops the watch. */
  watch(listener: FleetListener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  async close(): Promise<void> {
    clearInterval(this.#ticker);
    await Promise.all([this.#lastSeen.close(), this.#facts.close()]);
  }

  #view(id: string, link: AgentInfo | undefined): KnownAgent {
    const facts = this.factsOf(id);
    const recorded = { tags: this.tagsOf(id), ...(facts && { facts }) };
    if (link) return { ...link, ...recorded, online: true, lastSeen: new Date().toISOString() };
    const agent = { id, ...this.#lastSeen.get(id), ...recorded, online: false };
    return this.#server.directory.isSuspended(id) ? { ...agent, suspended: true } : agent;
  }

  #storeLastSeen(agent: AgentInfo): void {
    if (this.hasRecord(agent.id)) this.#lastSeen.note(agent, true);
  }

  /** Takes the facts of a link that is new or has resumed, and those that it reports later. */
  #followFacts(id: string): void {
    const { registry } = this.#server;
    const link = registry.get(id);
    this.#noteFacts(id);
    if (!link?.facts || !link.session.extended) return;
    link.onSignal ??= factsRefresher(link, (facts) => {
      if (isDeepStrictEqual(facts, link.facts)) return;
      link.facts = facts;
      if (registry.get(id) !== link || !this.hasRecord(id)) return;
      this.#noteFacts(id);
      this.#tell('facts', id, this.tagsOf(id));
    });
  }

  /** Takes the facts of the device's link, and returns whether this server has that link. */
  #noteFacts(id: string): boolean {
    const link = this.#server.registry.get(id);
    if (link) this.#facts.note(id, link.facts);
    return link !== undefined;
  }

  #recordChanged(id: string, now?: DeviceRecord, before?: DeviceRecord): void {
    const unwritten = this.#facts.isUnwritten(id);
    // A late write by another node must not replace the facts of a link that is here.
    const here = this.#noteFacts(id);
    if (!now) this.#facts.forget(id);
    if (now && before && differOnlyInFacts(now, before)) {
      // The node that the device linked to has already told its watchers of these facts.
      if (!here && !unwritten) this.#tell('facts', id, now.tags);
      return;
    }
    if (!now || !before) this.#sorted = undefined;
    if (!now) this.#lastSeen.forget(id);
    const { registry, directory, report } = this.#server;
    if (now && registry.get(id)) directory.retag(id, now.tags).catch(report);
    this.watchers.recheck(id);
    this.#tell(before ? (now ? 'tags' : 'forget') : 'add', id, before?.tags ?? NO_TAGS);
  }

  #presenceChanged({ type, agent, reason }: PresenceEvent): void {
    if (type === 'tags') return;
    const { id, node } = agent;
    const current = this.#online.get(id);
    if (type === 'connect') this.#online.set(id, agent);
    else if (current?.node === node) this.#online.delete(id);
    else return;
    if (type === 'connect' && !this.#noteFacts(id)) this.#facts.drop(id);
    const recorded = this.hasRecord(id);
    if (recorded) this.#lastSeen.note(agent, false);
    else this.#sorted = undefined;
    // Send no disconnect event for a forgotten device. Its last event was `forget`.
    if (recorded || type === 'connect') this.#tell(type, id, this.tagsOf(id), reason);
  }

  #tell(type: FleetEvent['type'], id: string, before: readonly string[], reason?: string): void {
    if (this.#listeners.size === 0) return;
    const agent = this.#view(id, this.#online.get(id));
    const event = { type, time: new Date().toISOString(), agent, reason };
    for (const listener of this.#listeners)
      guard(() => listener(event, before), this.#server.report);
  }
}
