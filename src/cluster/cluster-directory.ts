import { randomBytes } from 'node:crypto';
import type { Deadline } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import type { AgentInfo } from '../dialer/agent-info.js';
import { openViaRelay, pingViaRelay, routed } from '../dialer/relay.js';
import type { AgentChannel } from '../dialer/route.js';
import type { Upgrade } from '../link/websocket/upgrade.js';
import type { Preface } from '../protocol/preface.js';
import type { AgentLink } from '../server/agent-link.js';
import { offline } from '../server/agent-link.js';
import type { Directory, PresenceEvent, PresenceListener } from '../server/directory.js';
import { type LinkSettings, shuttingDown } from '../server/handshake-handler.js';
import { type Registry } from '../server/registry.js';
import type { Resumptions } from '../server/resumption.js';
import { type Entry, agentIdOf } from './directory/directory-writer.js';
import { Membership } from './directory/membership.js';
import { Presence } from './directory/presence.js';
import { Replica } from './directory/replica.js';
import type { ClusterSettings } from './options.js';
import { Handover } from './relay/handover.js';
import { InboundLinks } from './relay/inbound.js';
import { CLUSTER_PATH, relaySettings } from './relay/node-protocol.js';
import { OutboundLinks } from './relay/outbound.js';
import { Peers } from './relay/peers.js';

/** How long a list of agents waits for round-trip times from another node before it omits them. */
const ROUND_TRIPS_TIMEOUT = 1000;

function shutDown(): BackdialError {
  return new BackdialError('LINK_CLOSED', 'the node has shut down');
}

/** Finds agents for one node of a cluster, whether they are connected to it or to another node. */
export class ClusterDirectory implements Directory {
  readonly upgradePath = CLUSTER_PATH;
  readonly peers: Peers;
  /**
   * This node's key. It names the process in Redis, and other nodes log in to its relay with it. It
   * is therefore a secret, and is never shown.
   */
  readonly #node = randomBytes(16).toString('hex');
  readonly #cluster: ClusterSettings;
  readonly #registry: Registry;
  readonly #limits: Limits;
  readonly #report: (error: unknown) => void;
  readonly #replica = new Replica(this.#node, (id, reason) => this.#entryChanged(id, reason));
  readonly #presence: Presence;
  readonly #inbound: InboundLinks;
  readonly #outbound: OutboundLinks;
  #joining: Promise<Membership> | undefined;
  #member: Membership | undefined;
  #leaving = false;

  constructor(
    cluster: ClusterSettings,
    registry: Registry,
    settings: LinkSettings,
    report: (error: unknown) => void,
    resumptions: Resumptions,
  ) {
    const nodeSettings = relaySettings(settings);
    this.#cluster = cluster;
    this.#registry = registry;
    this.#limits = settings.limits;
    this.#report = report;
    this.#presence = new Presence(report);
    const { servername } = cluster;
    const tls = servername ? { servername, ...cluster.tls } : cluster.tls;
    this.#outbound = new OutboundLinks(nodeSettings, tls, report);
    this.peers = new Peers(this.#outbound);
    this.#inbound = new InboundLinks(
      this.#node,
      registry,
      this.peers,
      resumptions,
      nodeSettings,
      report,
    );
    resumptions.otherNodes = new Handover(this.#node, this.peers);
    registry.watch((event) => this.#linkChanged(event));
    registry.suspendedEnds.add(({ agent }) => this.#member?.reconciler.review(agent.id));
  }

  get admitting(): boolean {
    return this.#member?.writable ?? false;
  }

  async start(): Promise<void> {
    await this.#join();
  }

  /** Dials this node's advertised address. Resolves with the reason if that fails. */
  async probeAddress(): Promise<string | undefined> {
    const failure = await this.#outbound.probe(this.#cluster.advertise, this.#node);
    return this.#leaving ? undefined : failure;
  }

  async admit(agent: AgentInfo): Promise<void> {
    if (agentIdOf(agent.id) !== agent.id) {
      throw new BackdialError('FORBIDDEN', 'the cluster reserves this id; choose another');
    }
    agent.node = this.#cluster.advertise;
    await (this.#member ?? (await this.#join())).reconciler.admit(agent);
  }

  withdraw(agent: AgentInfo): void {
    // This must run after any `admit` that is still waiting for the node to join the cluster.
    this.#joining?.then(
      ({ reconciler }) => reconciler.settle(agent),
      () => undefined,
    );
  }

  upgrade(upgrade: Upgrade): void {
    this.#inbound.upgrade(upgrade);
  }

  open(
    id: string,
    preface: Preface,
    deadline: Deadline,
    certain: boolean,
  ): AgentChannel | Promise<AgentChannel> {
    return this.#locate(id, deadline, (entry) => {
      if (!entry) return this.#registry.open(id, preface, deadline);
      return this.#outbound.with(entry, deadline, (session) => {
        const opened = openViaRelay(session, id, preface, deadline);
        return certain ? routed(opened, this.#limits, deadline) : opened;
      });
    });
  }

  async ping(id: string, deadline: Deadline): Promise<unknown> {
    return await this.#locate<unknown>(id, deadline, (entry) => {
      if (!entry) return this.#registry.ping(id, deadline);
      return this.#outbound.with(entry, deadline, (session) =>
        pingViaRelay(session, id, this.#limits, deadline),
      );
    });
  }

  async list(): Promise<AgentInfo[]> {
    await this.#refresh();
    return this.#presence.ids().flatMap((id) => this.#describe(id) ?? []);
  }

  async find(ids: readonly string[]): Promise<AgentInfo[]> {
    await this.#refresh();
    const found = ids.flatMap((id) => this.#describe(id) ?? []);
    const nodes = new Map<string, [Entry, AgentInfo[]]>();
    for (const agent of found) {
      const entry = this.#elsewhere(agent.id);
      if (entry && !nodes.get(entry.node)?.[1].push(agent)) nodes.set(entry.node, [entry, [agent]]);
    }
    await Promise.allSettled([...nodes.values()].map((group) => this.#addRoundTrips(...group)));
    return found;
  }

  isSuspended(id: string): boolean {
    const entry = this.#replica.getSuspended(id);
    return this.#registry.isSuspended(id) || (entry !== undefined && entry.node !== this.#node);
  }

  async kick(id: string, reason: string): Promise<boolean> {
    if (!this.#linkOf(id)) await this.#catchUp();
    const entry = this.#elsewhere(id);
    if (!entry) return (await this.#registry.kick(id, reason)) || this.peers.kick(id, reason);
    return this.#outbound.nodeOf(entry).call('kick', { id, reason });
  }

  /** Called on the node that has the link. The other nodes learn the new tags through Redis. */
  retag(id: string, tags: string[]): Promise<void> {
    return this.#registry.retag(id, tags);
  }

  watch(listener: PresenceListener): () => void {
    return this.#presence.watchers.add(listener);
  }

  /** Releases the ids of this node's agents at once, so that they can connect to another node. */
  async drain(): Promise<void> {
    this.#leaving = true;
    for (const { info } of this.#registry.links()) {
      this.#linkChanged({ type: 'disconnect', agent: info, reason: 'its node is shutting down' });
    }
    const inbound = this.#inbound.stop();
    for (const session of inbound) session.drain(shutDown());
    await this.#outbound.settle();
    const outbound = this.#outbound.stop();
    for (const session of outbound) session.drain(shutDown());
    await Promise.all([...inbound, ...outbound].map(({ closed }) => closed));
  }

  async close(): Promise<void> {
    this.#leaving = true;
    for (const session of [...this.#inbound.stop(), ...this.#outbound.stop()]) {
      session.destroy(shutDown());
    }
    await (await this.#joining?.catch(() => undefined))?.leave();
    this.#replica.close();
  }

  /**
   * Joins the cluster on first use. Every use of Redis goes through here, because `start` is never
   * called on a server that is attached to an existing HTTP server.
   */
  #join(): Promise<Membership> {
    if (this.#leaving) return Promise.reject(shuttingDown());
    return (this.#joining ??= Membership.join(this.#cluster, {
      node: this.#node,
      advertise: this.#cluster.advertise,
      peers: this.peers,
      replica: this.#replica,
      linkOf: (id) => this.#linkOf(id),
      suspendedLinkOf: (id) => this.#registry.getSuspended(id),
      report: this.#report,
    }).then(
      (member) => (this.#member = member),
      (error: unknown) => {
        this.#joining = undefined;
        throw error;
      },
    ));
  }

  async #catchUp(): Promise<void> {
    await (await this.#join()).feed.catchUp();
  }

  /**
   * Updates the local copy of the directory. If Redis is down, the last known state is used. It
   * fails only if this node has never joined the cluster.
   */
  async #refresh(): Promise<void> {
    const { feed } = this.#member ?? (await this.#join());
    await feed.catchUp().catch(() => undefined);
  }

  #linkOf(id: string): AgentLink | undefined {
    return this.#leaving ? undefined : this.#registry.get(id);
  }

  #elsewhere(id: string): Entry | undefined {
    const entry = this.#replica.get(id);
    return entry?.node === this.#node || this.#linkOf(id) ? undefined : entry;
  }

  /** Calls `use` with the agent's directory entry, or with nothing if the agent is on this node. */
  #locate<T>(
    id: string,
    deadline: Deadline,
    use: (entry?: Entry) => T | Promise<T>,
  ): T | Promise<T> {
    if (this.#presence.get(id)) return use(this.#elsewhere(id));
    return deadline.race(this.#catchUp()).then(() => {
      if (!this.#presence.get(id)) throw offline(id);
      return use(this.#elsewhere(id));
    });
  }

  #describe(id: string): AgentInfo | undefined {
    const agent = this.#presence.get(id);
    return this.#linkOf(id)?.snapshot() ?? (agent && { ...agent, tags: [...agent.tags] });
  }

  async #addRoundTrips(entry: Entry, agents: AgentInfo[]): Promise<void> {
    const ids = agents.map(({ id }) => id);
    const node = this.#outbound.nodeOf(entry);
    const times = await node.call('roundTrips', ids, { timeout: ROUND_TRIPS_TIMEOUT });
    for (const [at, agent] of agents.entries()) agent.roundTrip = times[at] ?? undefined;
  }

  #show(id: string, reason: string | undefined): void {
    this.#presence.show(id, this.#linkOf(id)?.info ?? this.#elsewhere(id)?.info, reason);
  }

  #linkChanged(event: PresenceEvent): void {
    const { type, agent, reason } = event;
    if (type === 'connect') this.#member?.reconciler.settle(agent);
    else this.#member?.reconciler.review(agent.id, reason);
    if (type === 'tags') this.#presence.watchers.tell(event);
    else this.#show(agent.id, reason);
  }

  #entryChanged(id: string, reason: string | undefined): void {
    const link = this.#linkOf(id) ?? this.#registry.getSuspended(id);
    const entries = [this.#replica.get(id), this.#replica.getSuspended(id)];
    const ours = link !== undefined || entries.some((entry) => entry?.node === this.#node);
    if (ours) this.#member?.reconciler.review(id);
    this.#show(id, reason);
  }
}
