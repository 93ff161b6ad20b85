import { useLayoutEffect, useState } from 'preact/hooks';
import { type Failure, toFailure } from '../api/failure.js';
import { Watched, useWatched } from './watched.js';

export interface Progress<T> {
  signal: AbortSignal;
  /** Shows the output so far. It may be called very often, and with the same growing object. */
  show: (output: T) => void;
}

/** Work that the user starts and may stop. Starting it again abandons the previous run. */
export class Task<T = never> extends Watched {
  state: 'idle' | 'running' | 'done' | 'failed' | 'stopped' = 'idle';
  output: T | undefined;
  failure: Failure | undefined;
  /** How many milliseconds the last run took. */
  elapsed = 0;
  #cancel: AbortController | undefined;
  #startedAt = 0;

  get running(): boolean {
    return this.state === 'running';
  }

  run(work: (progress: Progress<T>) => Promise<unknown>): void {
    this.#cancel?.abort();
    const { signal } = (this.#cancel = new AbortController());
    [this.state, this.output, this.failure] = ['running', undefined, undefined];
    this.#startedAt = performance.now();
    this.changed();
    const show = (output: T): void => {
      if (signal.aborted) return;
      this.output = output;
      this.changedSoon();
    };
    const end = (state: Task['state'], failure?: Failure): void => {
      if (!signal.aborted) this.#end(state, failure);
    };
    work({ signal, show }).then(
      () => end('done'),
      (error: unknown) => end('failed', toFailure(error)),
    );
  }

  readonly stop = (): void => {
    if (this.running) this.#end('stopped');
  };

  #end(state: Task['state'], failure?: Failure): void {
    this.#cancel?.abort();
    [this.state, this.failure] = [state, failure];
    this.elapsed = performance.now() - this.#startedAt;
    this.changed();
  }
}

/** Returns a task that is stopped when its component unmounts. */
export function useTask<T = never>(): Task<T> {
  const [task] = useState(() => new Task<T>());
  useLayoutEffect(() => task.stop, [task]);
  return useWatched(task);
}
