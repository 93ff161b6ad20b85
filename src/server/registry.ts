import type { Deadline } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import { guard } from '../base/safe-emitter.js';
import type { AgentInfo } from '../dialer/agent-info.js';
import type { AgentChannel } from '../dialer/route.js';
import type { Preface } from '../protocol/preface.js';
import { type AgentLink, offline } from './agent-link.js';
import type { Directory, PresenceEvent, PresenceListener } from './directory.js';

export function replaced(): BackdialError {
  return new BackdialError('REPLACED', 'another link took this id; give each device its own');
}

/** The listeners for presence events. If one throws, the others still run. */
export class Watchers {
  readonly #listeners = new Set<PresenceListener>();
  readonly #report: (error: unknown) => void;

  constructor(report: (error: unknown) => void) {
    this.#report = report;
  }

  add(listener: PresenceListener): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  tell(event: PresenceEvent): void {
    for (const listener of this.#listeners) guard(() => listener(event), this.#report);
  }
}

/** The agents' links on this server. Each id has one link, and a newer link replaces the older. */
export class Registry implements Directory {
  /** These hear when a suspended link ends. Other watchers know its agent as offline already. */
  readonly suspendedEnds: Watchers;
  readonly #current = new Map<string, AgentLink>();
  /** Resumable links that have lost their connection. Their agents count as offline. */
  readonly #suspended = new Map<string, AgentLink>();
  /** Every link, including those that were replaced and are still closing. */
  readonly #all = new Set<AgentLink>();
  readonly #watchers: Watchers;

  constructor(report: (error: unknown) => void) {
    this.#watchers = new Watchers(report);
    this.suspendedEnds = new Watchers(report);
  }

  get size(): number {
    return this.#current.size;
  }

  get(id: string): AgentLink | undefined {
    return this.#current.get(id);
  }

  getSuspended(id: string): AgentLink | undefined {
    return this.#suspended.get(id);
  }

  isSuspended(id: string): boolean {
    return this.#suspended.has(id);
  }

  links(): AgentLink[] {
    return [...this.#all];
  }

  add(link: AgentLink): void {
    const { session, info } = link;
    (this.get(info.id) ?? this.getSuspended(info.id))?.session.close(replaced());
    this.#current.set(info.id, link);
    this.#all.add(link);
    session.start({
      refused: () => link.onSignal?.(),
      suspended: (reason) => this.#suspend(link, reason),
      resumed: () => this.#resume(link),
      ended: (reason) => this.#remove(link, reason),
    });
    void session.closed.then(() => this.#all.delete(link));
    this.#watchers.tell({ type: 'connect', agent: info });
  }

  open(id: string, preface: Preface, deadline: Deadline): AgentChannel {
    return this.#usable(id).open(id, preface, deadline);
  }

  async ping(id: string, deadline: Deadline): Promise<number> {
    return this.#usable(id).ping(id, deadline);
  }

  list(): Promise<AgentInfo[]> {
    return this.find([...this.#current.keys()]);
  }

  find(ids: readonly string[]): Promise<AgentInfo[]> {
    return Promise.resolve(ids.flatMap((id) => this.#current.get(id)?.snapshot() ?? []));
  }

  kick(id: string, reason: string): Promise<boolean> {
    const link = this.get(id) ?? this.getSuspended(id);
    link?.session.close(new BackdialError('LINK_CLOSED', reason));
    return Promise.resolve(link !== undefined);
  }

  retag(id: string, tags: string[]): Promise<void> {
    const agent = this.#current.get(id)?.info;
    if (agent) this.#watchers.tell({ type: 'tags', agent: Object.assign(agent, { tags }) });
    return Promise.resolve();
  }

  watch(listener: PresenceListener): () => void {
    return this.#watchers.add(listener);
  }

  #usable(id: string): AgentLink {
    const link = this.#current.get(id);
    if (!link?.session.usable) throw offline(id);
    return link;
  }

  #suspend(link: AgentLink, { message: reason }: BackdialError): void {
    const agent = link.info;
    this.#current.delete(agent.id);
    this.#suspended.set(agent.id, link);
    this.#watchers.tell({ type: 'disconnect', agent, reason, resumable: true });
  }

  #resume(link: AgentLink): void {
    const agent = link.info;
    this.#suspended.delete(agent.id);
    this.#current.set(agent.id, link);
    this.#watchers.tell({ type: 'connect', agent, resumable: true });
  }

  #remove(link: AgentLink, reason: BackdialError): void {
    const wasSuspended = this.#suspended.delete(link.info.id);
    if (!wasSuspended) this.#current.delete(link.info.id);
    const watchers = wasSuspended ? this.suspendedEnds : this.#watchers;
    watchers.tell({ type: 'disconnect', agent: link.info, reason: reason.message });
  }
}
