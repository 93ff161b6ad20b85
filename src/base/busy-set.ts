/** The least number of deletions after which a Set or Map with a high turnover is replaced. */
export const TABLE_LIFETIME = 256;

/**
 * A Set for things that come and go quickly, such as connections.
 *
 * In V8, each hash table that a Set or Map has outgrown points to the next one. Once one of them is
 * in the old generation, that chain keeps every later member in memory until a full garbage
 * collection. Replacing the Set now and then breaks the chain.
 */
export class BusySet<T> {
  #members = new Set<T>();
  #deleted = 0;

  get size(): number {
    return this.#members.size;
  }

  /** A copy of the members, oldest first. */
  all(): T[] {
    return [...this.#members];
  }

  add(member: T): this {
    this.#members.add(member);
    return this;
  }

  delete(member: T): boolean {
    if (!this.#members.delete(member)) return false;
    if (++this.#deleted >= Math.max(TABLE_LIFETIME, this.#members.size)) {
      this.#members = new Set(this.#members);
      this.#deleted = 0;
    }
    return true;
  }
}
