const WINDOW = 60_000;

/** Limits the rate of log lines. It allows a number per minute for each key, and a total. */
export class LineRate<Key> {
  readonly #each: number;
  readonly #total: number;
  readonly #linesFor = new Map<Key, number>();
  #lines = 0;
  #windowStart = -Infinity;

  constructor(each: number, total = Infinity) {
    this.#each = each;
    this.#total = total;
  }

  /** Says whether one more line may be written, and counts it if so. */
  take(key: Key): boolean {
    if (performance.now() - this.#windowStart > WINDOW) {
      this.#windowStart = performance.now();
      this.#linesFor.clear();
      this.#lines = 0;
    }
    const own = this.#linesFor.get(key) ?? 0;
    if (this.#lines >= this.#total || own >= this.#each) return false;
    this.#linesFor.set(key, own + 1);
    this.#lines++;
    return true;
  }
}
