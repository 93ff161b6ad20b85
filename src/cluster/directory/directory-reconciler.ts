import { isDeepStrictEqual } from 'node:util';
import { Deadline } from '../../base/deadline.js';
import { clip } from '../../base/text.js';
import type { AgentInfo } from '../../dialer/agent-info.js';
import type { AgentLink } from '../../server/agent-link.js';
import { replaced } from '../../server/registry.js';
import type { Feed } from '../redis/feed.js';
import { SharedRun } from '../shared-run.js';
import type { Entry, DirectoryWriter } from './directory-writer.js';
import type { Replica } from './replica.js';

interface Claim {
  ticket: number;
  /** Whether the agent has been pinged, and has answered. One answer pays for one write. */
  life?: 'asked' | 'shown';
}

export interface ReconcilerParts {
  node: string;
  writer: DirectoryWriter;
  feed: Feed;
  replica: Replica;
  linkOf: (id: string) => AgentLink | undefined;
}

/**
 * Keeps the directory in step with this node's links. Whenever either side changes, the two are
 * compared for that id, so lost, late and failed writes are all mended in the same way.
 */
export class DirectoryReconciler {
  readonly #parts: ReconcilerParts;
  readonly #claims = new WeakMap<AgentInfo, Claim>();
  /** Handshakes between `admit` and `settle`, by id. */
  readonly #arriving = new Map<string, Set<AgentInfo>>();
  readonly #rounds = new SharedRun(() => this.#round());
  /** The ids to compare, and why the link of each ended. */
  #due = new Map<string, string | undefined>();

  constructor(parts: ReconcilerParts) {
    this.#parts = parts;
  }

  async admit(info: AgentInfo): Promise<void> {
    this.#arriving.set(info.id, (this.#arriving.get(info.id) ?? new Set<AgentInfo>()).add(info));
    this.#claims.set(info, { ticket: await this.#parts.writer.admit(info) });
  }

  /** The handshake has ended, with a link or without. */
  settle(info: AgentInfo): void {
    const arriving = this.#arriving.get(info.id);
    if (arriving?.delete(info) && arriving.size === 0) this.#arriving.delete(info.id);
    this.review(info.id);
  }

  review(id: string, reason?: string): void {
    this.#due.set(id, reason ?? this.#due.get(id));
    this.#rounds.request();
  }

  /** Catches up with Redis, and does what failed before. */
  resume(): void {
    this.#rounds.request();
  }

  async #round(): Promise<void> {
    const { feed, writer, replica, linkOf, node } = this.#parts;
    const due = this.#due;
    this.#due = new Map();
    try {
      await feed.catchUp();
      const puts: Omit<Entry, 'node'>[] = [];
      const drops: [string, string][] = [];
      for (const [id, reason] of due) {
        if (this.#arriving.has(id)) continue;
        // It has changed again, perhaps by a write that the replica has yet to hear of.
        if (this.#due.has(id)) {
          this.#due.set(id, this.#due.get(id) ?? reason);
          continue;
        }
        const [link, entry] = [linkOf(id), replica.get(id)];
        const claim = link && this.#claims.get(link.info);
        if (!claim) {
          if (entry?.node === node) drops.push([id, clip(reason ?? 'the link has ended', 300)]);
        } else if (this.#judge(link, claim, entry)) {
          puts.push({ ticket: claim.ticket, info: link.info });
        }
      }
      await Promise.all([writer.put(puts), writer.drop(drops)]);
    } catch (error) {
      // The few new ids join the many old ones, or a long outage would take quadratic time.
      for (const [id, reason] of this.#due) due.set(id, reason ?? due.get(id));
      this.#due = due;
      throw error;
    }
  }

  /** Ends a link that has lost its id. Says whether the link's entry is to be written. */
  #judge(link: AgentLink, claim: Claim, entry: Entry | undefined): boolean {
    if (entry?.node === this.#parts.node) {
      if (claim.life === 'shown') claim.life = undefined;
      return entry.ticket !== claim.ticket || !isDeepStrictEqual(entry.info.tags, link.info.tags);
    }
    if (entry && entry.ticket >= claim.ticket) {
      link.session.close(replaced());
      return false;
    }
    if (claim.life === 'shown') {
      claim.life = undefined;
      return true;
    }
    if (!claim.life) this.#askForLife(link, claim);
    return false;
  }

  // A node that wakes from a stall holds links and handshakes that their agents gave up long ago.
  // They must neither come back as ghosts, nor push out the links that the agents have made since.
  #askForLife(link: AgentLink, claim: Claim): void {
    claim.life = 'asked';
    link.session.ping(new Deadline('the ping')).then(
      () => {
        claim.life = 'shown';
        this.review(link.info.id);
      },
      () => undefined,
    );
  }
}
