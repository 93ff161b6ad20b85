/** Timers do not follow the clock when it is set, or when the machine sleeps. */
const LONGEST_WAIT = 60_000;

interface Entry {
  checks: Set<() => void>;
  timer?: NodeJS.Timeout;
}

/** What is open on the strength of a record, and must look again when that changes or expires. */
export class TokenWatchers {
  readonly #entries = new Map<string, Entry>();

  /** Returns the function that lets go. */
  add(id: string, check: () => void, expiresAt?: string): () => void {
    const entry = this.#entries.get(id) ?? { checks: new Set() };
    this.#entries.set(id, entry);
    entry.checks.add(check);
    if (expiresAt !== undefined && !entry.timer) this.#arm(id, entry, Date.parse(expiresAt));
    return () => {
      if (!entry.checks.delete(check) || entry.checks.size > 0) return;
      clearTimeout(entry.timer);
      this.#entries.delete(id);
    };
  }

  recheck(id: string): void {
    for (const check of [...(this.#entries.get(id)?.checks ?? [])]) check();
  }

  recheckAll(): void {
    for (const id of [...this.#entries.keys()]) this.recheck(id);
  }

  // A timer may fire a little early.
  #arm(id: string, entry: Entry, time: number): void {
    const ring = (): void => (Date.now() < time ? this.#arm(id, entry, time) : this.recheck(id));
    entry.timer = setTimeout(ring, Math.min(Math.max(time - Date.now(), 1), LONGEST_WAIT)).unref();
  }
}
