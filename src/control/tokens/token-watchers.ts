import { BusySet } from '../../base/busy-set.js';

/**
 * The longest timer. Timers do not notice when the clock is changed or the machine sleeps, so the
 * expiry is checked at least this often.
 */
const LONGEST_WAIT = 60_000;

interface Entry {
  checks: BusySet<() => void>;
  timer?: NodeJS.Timeout;
}

/**
 * Keeps callbacks for each token, and runs them when the token changes or expires. This is how
 * revoking a token closes the links and streams that were opened with it. Fleet uses it in the same
 * way for devices.
 */
export class TokenWatchers {
  readonly #entries = new Map<string, Entry>();

  /** Adds a callback, and returns a function that removes it. */
  add(id: string, check: () => void, expiresAt?: string): () => void {
    const entry = this.#entries.get(id) ?? { checks: new BusySet() };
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
    for (const check of this.#entries.get(id)?.checks.all() ?? []) check();
  }

  recheckAll(): void {
    for (const id of [...this.#entries.keys()]) this.recheck(id);
  }

  // Runs the callbacks at `time`. A timer may fire early, so it is set again until that time has
  // come.
  #arm(id: string, entry: Entry, time: number): void {
    const ring = (): void => (Date.now() < time ? this.#arm(id, entry, time) : this.recheck(id));
    entry.timer = setTimeout(ring, Math.min(Math.max(time - Date.now(), 1), LONGEST_WAIT)).unref();
  }
}
