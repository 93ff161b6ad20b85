/**
 * Runs a job for many callers, one run at a time. Each caller waits for a run that starts after its
 * call, so the result is never older than the call.
 */
export class SharedRun {
  readonly #job: () => Promise<void>;
  #last: Promise<unknown> = Promise.resolve();
  #next: Promise<void> | undefined;

  constructor(job: () => Promise<void>) {
    this.#job = job;
  }

  run(): Promise<void> {
    if (this.#next) return this.#next;
    const next = this.#last.then(() => {
      this.#next = undefined;
      return this.#job();
    });
    this.#last = next.catch(() => undefined);
    return (this.#next = next);
  }

  /**
   * Schedules a run without waiting for it. A failure is ignored, since the next heartbeat retries.
   */
  request(): void {
    void this.run();
  }
}
