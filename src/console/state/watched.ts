import { useLayoutEffect, useReducer } from 'preact/hooks';

/** The shortest time between redraws, in milliseconds, however fast the state changes. */
const BATCH = 100;

/** State that lives outside the components that show it. */
export class Watched {
  /** Increases each time that the watchers are notified. */
  version = 0;
  readonly #watchers = new Set<() => void>();
  #timer: number | undefined;

  watch(watcher: () => void): () => void {
    this.#watchers.add(watcher);
    return () => this.#watchers.delete(watcher);
  }

  protected changed(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.version++;
    for (const watcher of this.#watchers) watcher();
  }

  protected changedSoon(): void {
    this.#timer ??= setTimeout(() => this.changed(), BATCH);
  }
}

/** Draws the component again whenever `source` changes. */
export function useWatched<T extends Watched>(source: T): T {
  const [, redraw] = useReducer((count: number) => count + 1, 0);
  useLayoutEffect(() => source.watch(() => redraw(undefined)), [source]);
  return source;
}
