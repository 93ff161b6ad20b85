import type { Deadline } from './deadline.js';

interface Taker<T> {
  resolve(result: IteratorResult<T, undefined>): void;
  reject(error: Error): void;
}

export interface QueueHooks {
  /** The consumer is ready for another item. */
  pull?(): void;
  /** The consumer has stopped iterating. */
  cancel?(): void;
}

const DONE = { done: true, value: undefined } as const;

/**
 * A queue that is read as an async iterator. Unlike an async generator, it obeys `return` at once,
 * even while `next` is waiting.
 */
export class AsyncQueue<T> implements AsyncIterableIterator<T, undefined> {
  readonly #hooks: QueueHooks;
  #items: T[] = [];
  #takers: Taker<T>[] = [];
  #ended = false;
  #error: Error | undefined;

  constructor(hooks: QueueHooks = {}) {
    this.#hooks = hooks;
  }

  get size(): number {
    return this.#items.length;
  }

  /** Whether a consumer is waiting for an item. */
  get hungry(): boolean {
    return this.#takers.length > 0;
  }

  push(value: T): void {
    if (this.#ended) return;
    const taker = this.#takers.shift();
    if (taker) taker.resolve({ done: false, value });
    else this.#items.push(value);
  }

  /** The consumer gets what is queued, and then the end or the error. */
  end(error?: Error): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#error = error;
    for (const taker of this.#takers.splice(0)) this.#finish(taker);
  }

  /** Waits for an item. If the deadline comes first, the item goes to the next taker. */
  take(deadline?: Deadline): Promise<IteratorResult<T, undefined>> {
    return new Promise((resolve, reject) => {
      const taker = { resolve, reject };
      if (this.#items.length > 0) resolve({ done: false, value: this.#items.shift() as T });
      else if (this.#ended) this.#finish(taker);
      else this.#takers.push(taker);
      deadline?.onExpiry((error) => {
        this.#takers = this.#takers.filter((other) => other !== taker);
        reject(error);
      });
      if (!this.#ended) this.#hooks.pull?.();
    });
  }

  next(): Promise<IteratorResult<T, undefined>> {
    return this.take();
  }

  return(): Promise<IteratorResult<T, undefined>> {
    this.#items = [];
    this.end();
    this.#hooks.cancel?.();
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  #finish(taker: Taker<T>): void {
    if (this.#error) taker.reject(this.#error);
    else taker.resolve(DONE);
  }
}

/** Maps the items of an iterator, and passes `return` straight on. */
export function mapIterator<T, U>(
  source: AsyncIterator<T, undefined>,
  map: (item: T) => U,
): AsyncIterableIterator<U, undefined> {
  return {
    async next() {
      const step = await source.next();
      return step.done ? DONE : { done: false, value: map(step.value) };
    },
    async return() {
      await source.return?.();
      return DONE;
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
