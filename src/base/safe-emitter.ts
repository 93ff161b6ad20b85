import { EventEmitter } from 'node:events';

/** Runs a user's callback, and hands whatever it throws or rejects with to `onFailure`. */
export function guard(callback: () => unknown, onFailure: (error: unknown) => void): void {
  try {
    const result = callback();
    if (result instanceof Promise) result.catch(onFailure);
  } catch (error) {
    onFailure(error);
  }
}

type EventMap<T> = Record<keyof T, unknown[]> & { error: [error: Error] };
type Listener = (...args: unknown[]) => unknown;

/**
 * An emitter in which a listener that throws does not crash the process or stop other listeners.
 */
export class SafeEmitter<Events extends EventMap<Events>> extends EventEmitter<Events> {
  /** @internal */
  announce<K extends keyof Events & string>(event: K, ...args: Events[K]): void {
    this.#run(event, args, this.report);
  }

  /** @internal Emits `error` if anyone listens for it. */
  readonly report = (failure: unknown): void => {
    const error = failure instanceof Error ? failure : new Error('failed', { cause: failure });
    this.#run('error', [error], () => undefined);
  };

  #run(event: string, args: unknown[], onFailure: (error: unknown) => void): void {
    for (const listener of (this as EventEmitter).rawListeners(event) as Listener[]) {
      guard(() => listener.apply(this, args), onFailure);
    }
  }
}
