import { checkWait } from '../base/deadline.js';
import { BackdialError, toBackdialError } from '../base/errors.js';
import { invalidOption, isObject, isStringList } from '../base/options.js';
import { AsyncQueue } from '../base/queue.js';
import type { EncodedValue } from '../protocol/value.js';
import { ClientCall, encodeInput } from './client-call.js';
import { type CallOptions, type Route, waitOf } from './route.js';

export interface AgentFilter {
  /** Only agents that have every one of these tags. */
  tags?: readonly string[];
}

/** `timeout` and `wait` apply to each agent separately, from the start of its call. */
export interface BroadcastOptions extends AgentFilter, CallOptions {
  /** How many calls run at once. The default is 1000. */
  concurrency?: number;
  /** @internal Called with each result as it arrives. */
  onResult?: (result: BroadcastResult) => void;
}

/** `contentType` is the media type that the command declares, if it does. */
export type BroadcastResult<T = unknown> =
  | { id: string; ok: true; result: T; contentType?: string; error?: undefined }
  | { id: string; ok: false; error: BackdialError; result?: undefined; contentType?: undefined };

/** Checks the shape of a filter, because a malformed one would otherwise select every agent. */
export function checkFilter(filter: unknown = {}): void {
  if (!isObject(filter)) throw invalidOption('the options', 'an object such as { tags }', filter);
  for (const key of ['tags', 'ids']) {
    const singular = key.slice(0, -1);
    if (filter[singular] && !filter[key])
      throw invalidOption('the name of the option', key, singular);
    const list = filter[key] ?? [];
    if (!isStringList(list)) throw invalidOption(key, 'a list of strings', list);
  }
}

/** For up to this many wanted tags, a linear search is faster than building a Set. */
const FEW_TAGS = 4;

/** Returns a function that tests whether an agent has all of these tags. */
export function tagFilter(tags: readonly string[] = []): (has: readonly string[]) => boolean {
  const wanted = [...new Set(tags)];
  if (wanted.length <= FEW_TAGS) return (has) => wanted.every((tag) => has.includes(tag));
  return (has) => {
    const own = new Set(has);
    return wanted.every((tag) => own.has(tag));
  };
}

/**
 * Calls a command on many agents, and yields the results as they come. Results that wait for the
 * consumer count against the concurrency, so a consumer that stalls stops the calls too.
 */
export function broadcast(
  route: Route,
  findIds: () => Promise<readonly string[]>,
  name: string,
  input: unknown,
  options: BroadcastOptions = {},
): AsyncQueue<BroadcastResult> {
  checkFilter(options);
  // The options are checked now. Otherwise one bad option would be reported for every agent.
  checkWait(options);
  waitOf(options);
  const { concurrency = 1000, signal } = options;
  if (!(concurrency >= 1)) throw invalidOption('concurrency', 'a number, 1 or more', concurrency);
  const preface = { type: 'command', name } as const;
  const running = new Map<number, ClientCall | undefined>();
  let ids: readonly string[] | undefined;
  let encoded: EncodedValue | undefined;
  let begun = false;
  let filling = false;
  let next = 0;

  const stop = (error?: BackdialError): void => {
    results.end(error);
    ids = [];
    for (const clientCall of running.values()) clientCall?.cancel();
  };

  const start = (index: number, id: string): void => {
    const settle = (result: BroadcastResult): void => {
      running.delete(index);
      options.onResult?.(result);
      if (!signal?.aborted) results.push(result);
      fill();
    };
    running.set(index, undefined);
    const clientCall = new ClientCall(
      { route, id, preface, input, encoded, options },
      {
        result: (result, contentType) =>
          settle({ id, ok: true, result, ...(contentType && { contentType }) }),
        failed: (error) => settle({ id, ok: false, error }),
      },
    );
    if (running.has(index)) running.set(index, clientCall);
  };

  const fill = (): void => {
    if (!ids || filling) return;
    filling = true;
    if (signal?.aborted) {
      stop(new BackdialError('ABORTED', 'the fan-out was cancelled', { cause: signal.reason }));
    }
    for (; next < ids.length && running.size + results.size < concurrency; next++) {
      start(next, ids[next] as string);
    }
    if (next >= ids.length && running.size === 0) results.end();
    filling = false;
  };

  const begin = async (): Promise<void> => {
    begun = true;
    // The input is encoded once, so that the calls do not each keep a copy of it.
    encoded = encodeInput(input, route.limits);
    const found = await findIds();
    ids ??= [...new Set(found)];
    fill();
  };

  const results = new AsyncQueue<BroadcastResult>({
    pull() {
      if (begun) fill();
      else begin().catch((error: unknown) => stop(toBackdialError(error)));
    },
    cancel: stop,
  });
  return results;
}
