import type { Deadline } from '../base/deadline.js';
import { hasCode } from '../base/errors.js';
import { retry } from '../base/retry.js';

/**
 * Wakes the calls that wait for an agent or a server to connect. They can then retry at once, and
 * need not wait for the next poll.
 */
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
   * Repeats `attempt` for up to `wait` milliseconds, while the agent is unreachable. An attempt
   * only opens a stream, so no command can have run when it fails.
   */
  persist<T>(
    key: string,
    wait: number,
    deadline: Deadline,
    attempt: (waitLeft: number) => T | Promise<T>,
  ): Promise<T> {
    const until = performance.now() + wait;
    return retry(() => attempt(Math.max(1, Math.ceil(until - performance.now()))), {
      until,
      canRetry: (error) =>
        !this.#closed && hasCode(error, 'AGENT_OFFLINE', 'LINK_CLOSED', 'UNAVAILABLE'),
      pause: async (milliseconds) => {
        await this.#next(key, milliseconds, deadline);
        if (deadline.error) throw deadline.error;
      },
    });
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
