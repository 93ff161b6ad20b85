import { isDeepStrictEqual } from 'node:util';
import { Deadline } from '../../base/deadline.js';
import { clip } from '../../base/text.js';
import type { AgentInfo } from '../../dialer/agent-info.js';
import type { AgentLink } from '../../server/agent-link.js';
import { replaced } from '../../server/registry.js';
import type { Feed } from '../redis/feed.js';
import { SharedRun } from '../shared-run.js';
import {
  type DirectoryWriter,
  type Entry,
  type NewEntry,
  suspendedKey,
} from './directory-writer.js';
import type { Replica } from './replica.js';

interface Registration {
  ticket: number;
  /** The state of the ping that checks that the agent is alive. Each answer allows one write. */
  liveness?: 'asked' | 'answered';
}

export interface ReconcilerParts {
  node: string;
  writer: DirectoryWriter;
  feed: Feed;
  replica: Replica;
  linkOf: (id: string) => AgentLink | undefined;
  suspendedLinkOf: (id: string) => AgentLink | undefined;
}

/**
 * Keeps the directory in Redis consistent with this node's links. When either changes for an id,
 * the two are compared. This one mechanism repairs lost, late and failed writes.
 */
export class DirectoryReconciler {
  readonly #parts: ReconcilerParts;
  readonly #registrations = new WeakMap<AgentInfo, Registration>();
  /** The handshakes that are in progress (between `admit` and `settle`), by agent id. */
  readonly #arriving = new Map<string, Set<AgentInfo>>();
  readonly #rounds = new SharedRun(() => this.#round());
  /** The ids to compare in the next round, each with the reason why its link ended, if it did. */
  #due = new Map<string, string | undefined>();

  constructor(parts: ReconcilerParts) {
    this.#parts = parts;
  }

  async admit(info: AgentInfo): Promise<void> {
    this.#arriving.set(info.id, (this.#arriving.get(info.id) ?? new Set<AgentInfo>()).add(info));
    this.#registrations.set(info, { ticket: await this.#parts.writer.admit(info) });
  }

  /** Called when a handshake ends, whether or not it produced a link. */
  settle(info: AgentInfo): void {
    const arriving = this.#arriving.get(info.id);
    if (arriving?.delete(info) && arriving.size === 0) this.#arriving.delete(info.id);
    this.review(info.id);
  }

  review(id: string, reason?: string): void {
    this.#due.set(id, reason ?? this.#due.get(id));
    this.#rounds.request();
  }

  /** Catches up with Redis, and retries the writes that failed. */
  resume(): void {
    this.#rounds.request();
  }

  async #round(): Promise<void> {
    const { feed, writer, replica, linkOf, node } = this.#parts;
    const due = this.#due;
    this.#due = new Map();
    try {
      await feed.catchUp();
      const puts: NewEntry[] = [];
      const drops: [string, string][] = [];
      for (const [id, reason] of due) {
        if (this.#arriving.has(id)) continue;
        // The id has changed again, perhaps by a write that the replica has not received yet. Leave
        // it for the next round.
        if (this.#due.has(id)) {
          this.#due.set(id, this.#due.get(id) ?? reason);
          continue;
        }
        this.#reconcileSuspended(id, puts, drops);
        const [link, entry] = [linkOf(id), replica.get(id)];
        const registration = link && this.#registrations.get(link.info);
        if (!registration) {
          if (entry?.node === node) drops.push([id, clip(reason ?? 'the link has ended', 300)]);
          else if (entry) this.#endIfReplaced(id, entry);
        } else if (this.#reconcile(link, registration, entry)) {
          puts.push({ ticket: registration.ticket, info: link.info });
        }
      }
      await Promise.all([writer.put(puts), writer.drop(drops)]);
    } catch (error) {
      // Add the few new ids to the many old ones. Copying in the other direction would take
      // quadratic time during a long outage.
      for (const [id, reason] of this.#due) due.set(id, reason ?? due.get(id));
      this.#due = due;
      throw error;
    }
  }

  /** Keeps an entry for each suspended link, so that every node can show it to operators. */
  #reconcileSuspended(id: string, puts: NewEntry[], drops: [string, string][]): void {
    const { replica, suspendedLinkOf, node } = this.#parts;
    const info = suspendedLinkOf(id)?.info;
    const ticket = info && this.#registrations.get(info)?.ticket;
    const written = replica.getSuspended(id)?.node === node;
    const key = suspendedKey(id);
    if (info && ticket !== undefined && !written) puts.push({ key, ticket, info });
    else if (!info && written) drops.push([key, 'the link is no longer suspended']);
  }

  /** Ends a suspended link whose agent has since made a new one on another node. */
  #endIfReplaced(id: string, entry: Entry): void {
    const link = this.#parts.suspendedLinkOf(id);
    const ticket = link && this.#registrations.get(link.info)?.ticket;
    if (ticket !== undefined && entry.ticket >= ticket) link?.session.close(replaced());
  }

  /**
   * Returns whether the link's entry must be written. Closes the link if a newer one has its id.
   */
  #reconcile(link: AgentLink, registration: Registration, entry: Entry | undefined): boolean {
    if (entry?.node === this.#parts.node) {
      if (registration.liveness === 'answered') registration.liveness = undefined;
      return (
        entry.ticket !== registration.ticket || !isDeepStrictEqual(entry.info.tags, link.info.tags)
      );
    }
    if (entry && entry.ticket >= registration.ticket) {
      link.session.close(replaced());
      return false;
    }
    if (registration.liveness === 'answered') {
      registration.liveness = undefined;
      return true;
    }
    if (!registration.liveness) this.#checkLiveness(link, registration);
    return false;
  }

  // After a stall, a node may still have links and handshakes that the agents abandoned long ago.
  // These must not be listed as online, or replace the agents' newer links. The agent must
  // therefore answer a ping before its entry is written.
  #checkLiveness(link: AgentLink, registration: Registration): void {
    registration.liveness = 'asked';
    link.session.ping(new Deadline('the ping')).then(
      () => {
        registration.liveness = 'answered';
        this.review(link.info.id);
      },
      () => undefined,
    );
  }
}
