export const DEFAULT_PAGE = 1000;
export const MAX_PAGE = 10_000;

export interface Page {
  ids: string[];
  /** Where the following page starts, or null after the last. */
  next: string | null;
}

/**
 * Returns one page of sorted ids. The cursor is an id, so a change between two requests does not
 * make a page skip or repeat items.
 */
export function pageOf(
  sorted: readonly string[],
  { after, limit = DEFAULT_PAGE }: { after?: string; limit?: number },
): Page {
  const found = after === undefined ? 0 : sorted.findIndex((id) => id > after);
  const start = found < 0 ? sorted.length : found;
  const ids = sorted.slice(start, start + limit);
  return { ids, next: start + limit < sorted.length ? (ids.at(-1) ?? null) : null };
}
