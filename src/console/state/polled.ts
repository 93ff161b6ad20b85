import { useEffect, useState } from 'preact/hooks';
import { type Failure, toFailure } from '../api/failure.js';
import { pause } from './pause.js';

const INTERVAL = 1000;

export interface Polled<T> {
  /** The last answer. It stays while later attempts fail. */
  value?: T;
  failure?: Failure;
}

/** Asks again every second while the tab is visible, and starts anew when `inputs` change. */
export function usePolled<T>(
  ask: (signal: AbortSignal, last: T | undefined) => Promise<T>,
  inputs: unknown[],
): Polled<T> {
  const [polled, setPolled] = useState<Polled<T>>({});
  useEffect(() => {
    const cancel = new AbortController();
    const { signal } = cancel;
    const poll = async (): Promise<void> => {
      let value: T | undefined;
      do {
        if (document.hidden) continue;
        const failure = await ask(signal, value).then((next) => void (value = next), toFailure);
        if (!signal.aborted) setPolled({ value, failure });
      } while (await pause(INTERVAL, signal));
    };
    void poll();
    return () => cancel.abort();
  }, inputs);
  return polled;
}
