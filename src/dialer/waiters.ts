import type { Deadline } from '../base/deadline.js';
import { hasCode } from '../base/errors.js';

/** How often to try again, when nothing gives word that it is worth it. */
const RECHECK = 250;

/** Lets those who wait for something, such as an agent, hear when it has come. */
export class Waiters {
  readonly #waiters = new Map<string, Set<() => void>>();
  #closed = false;

  announce(key: string): void {
    for (const wake of this.#waiters.get(key) ?? []) wake();
  }

  /** Ends every wait, now and later, after one more attempt. */
  close(): void {
    this.#closed = true;
    for (const key of this.#waiters.keys()) this.announce(key);
  }

  /**
   * Repeats `attempt` for up to `wait` milliseconds, while it finds the agent out of reach. An
   * attempt only opens a stream, so no command can have run when it fails.
   */
  async persist<T>(
    key: string,
    wait: number,
    deadline: Deadline,
    attempt: (waitLeft: number) => T | Promise<T>,
  ): Promise<T> {
    const until = performance.now() + wait;
    for (;;) {
      try {
        return await attempt(Math.max(1, Math.ceil(until - performance.now())));
      } catch (error) {
        const left = until - performance.now();
        const passing = hasCode(error, 'AGENT_OFFLINE', 'LINK_CLOSED', 'UNAVAILABLE');
        if (!passing || left <= 0 || this.#closed) throw error;
        await this.#next(key, Math.min(left, RECHECK), deadline);
        if (deadline.error) throw deadline.error;
      }
    }
  }

  #next(key: string, milliseconds: number, deadline: Deadline): Promise<void> {
    return new Promise((resolve) => {
      const waiters = this.#waiters.get(key) ?? new Set();
      const wake = (): void => {
        clearTimeout(timer);
        if (waiters.delete(wake) && waiters.size === 0) this.#waiters.delete(key);
        resolve();
      };
      const timer = setTimeout(wake, milliseconds);
      this.#waiters.set(key, waiters.add(wake));
      deadline.onExpiry(wake);
    });
  }
}
