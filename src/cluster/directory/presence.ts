import { isDeepStrictEqual } from 'node:util';
import type { AgentInfo } from '../../dialer/agent-info.js';
import { Watchers } from '../../server/registry.js';

function isSameLink(a: AgentInfo, b: AgentInfo): boolean {
  return a.node === b.node && a.connectedAt === b.connectedAt;
}

/** Tracks the current link of each online agent, and emits an event for each change. */
export class Presence {
  readonly watchers: Watchers;
  readonly #online = new Map<string, AgentInfo>();

  constructor(report: (error: unknown) => void) {
    this.watchers = new Watchers(report);
  }

  get(id: string): AgentInfo | undefined {
    return this.#online.get(id);
  }

  ids(): string[] {
    return [...this.#online.keys()];
  }

  /** Sets the current link of an id. `reason` says why the previous link ended, if it did. */
  show(id: string, agent: AgentInfo | undefined, reason?: string): void {
    const before = this.#online.get(id);
    if (agent) this.#online.set(agent.id, agent);
    else this.#online.delete(id);
    if (before && agent && isSameLink(before, agent)) {
      if (!isDeepStrictEqual(before.tags, agent.tags)) this.watchers.tell({ type: 'tags', agent });
      return;
    }
    if (before) {
      reason ??= agent ? 'a newer link took its place' : 'its node no longer holds it';
      this.watchers.tell({ type: 'disconnect', agent: before, reason });
    }
    if (agent) this.watchers.tell({ type: 'connect', agent });
  }
}
