import type { Deadline } from '../base/deadline.js';
import type { Limits } from '../base/limits.js';
import type { AgentChannel, Route } from '../dialer/route.js';
import { Waiters } from '../dialer/waiters.js';
import type { Preface } from '../protocol/preface.js';
import type { Directory } from './directory.js';

/**
 * Reaches an agent by its id, on whichever link it has now. It can wait for one that is offline.
 */
export class FleetRoute implements Route {
  readonly limits: Limits;
  readonly #directory: Directory;
  readonly #waiters = new Waiters();

  constructor(directory: Directory, limits: Limits) {
    this.limits = limits;
    this.#directory = directory;
    directory.watch(({ type, agent }) => {
      if (type === 'connect') this.#waiters.announce(agent.id);
    });
  }

  open(
    id: string,
    preface: Preface,
    deadline: Deadline,
    wait: number,
  ): AgentChannel | Promise<AgentChannel> {
    if (wait === 0) return this.#directory.open(id, preface, deadline, false);
    return this.#waiters.persist(id, wait, deadline, () =>
      this.#directory.open(id, preface, deadline, true),
    );
  }

  ping(id: string, deadline: Deadline, wait: number): Promise<unknown> {
    return this.#waiters.persist(id, wait, deadline, () => this.#directory.ping(id, deadline));
  }

  close(): void {
    this.#waiters.close();
  }
}
