import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, systemCode } from '../../base/errors.js';
import { retry } from '../../base/retry.js';

/** Whether a failure shows that a request was never acted on. A cut connection does not. */
function neverStarted(error: unknown): boolean {
  if (hasCode(error, 'UNAVAILABLE')) return true;
  const cause = hasCode(error, 'CONNECT_FAILED') ? systemCode(error.cause) : undefined;
  return cause === 'ECONNREFUSED' || cause === 'ENOTFOUND' || cause === 'EAI_AGAIN';
}

/** The time that `--wait` allows, which all the steps of one command share. */
export class RetryWindow {
  readonly #until: number;
  readonly #signal: AbortSignal;

  constructor(wait: number, signal: AbortSignal) {
    this.#until = performance.now() + wait;
    this.#signal = signal;
  }

  get left(): number {
    return Math.max(0, Math.ceil(this.#until - performance.now()));
  }

  /** Repeats an attempt while time is left. By default, only if the request never started. */
  persist<T>(attempt: () => T | Promise<T>, canRetry = neverStarted): Promise<T> {
    return retry(attempt, {
      until: this.#until,
      canRetry,
      pause: (milliseconds) => sleep(milliseconds, undefined, { signal: this.#signal }),
    });
  }
}
