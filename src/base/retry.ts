/** The time between two attempts, in milliseconds. */
const INTERVAL = 250;

export interface RetryPolicy {
  /** No attempt is repeated after this time, as given by `performance.now()`. */
  until: number;
  /** Whether it is safe and useful to try again after this error. */
  canRetry(error: unknown): boolean;
  /** Waits between two attempts. It may resolve early, or reject to stop the retries. */
  pause(milliseconds: number): Promise<unknown>;
}

/** Runs `attempt` until it succeeds or the policy allows no more, and then throws its last error. */
export async function retry<T>(attempt: () => T | Promise<T>, policy: RetryPolicy): Promise<T> {
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      const left = Math.ceil(policy.until - performance.now());
      if (!policy.canRetry(error) || left <= 0) throw error;
      await policy.pause(Math.min(left, INTERVAL));
    }
  }
}
