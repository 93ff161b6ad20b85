/** Runs at most a given number of tasks at once. After one has failed, those that wait fail too. */
export class Slots {
  /** The tasks that wait, by their place in the queue. */
  readonly #waiting = new Map<number, () => void>();
  #first = 0;
  #free: number;
  #failure: { error: unknown } | undefined;

  constructor(count: number) {
    this.#free = count;
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    const place = this.#first + this.#waiting.size;
    if (this.#free-- <= 0) await new Promise<void>((start) => this.#waiting.set(place, start));
    try {
      if (this.#failure) throw this.#failure.error;
      return await task();
    } catch (error) {
      this.#failure ??= { error };
      throw error;
    } finally {
      this.#free++;
      this.#waiting.get(this.#first)?.();
      if (this.#waiting.delete(this.#first)) this.#first++;
    }
  }
}
