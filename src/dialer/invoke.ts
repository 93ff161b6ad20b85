import { AsyncQueue } from '../base/queue.js';
import { ClientCall, type Request } from './client-call.js';

export interface SingleResult {
  value: unknown;
  contentType: string | undefined;
}

/** The outcome of a command, for a caller that does not know whether the command streams. */
export type Outcome = SingleResult | { items: AsyncQueue<unknown> };

/** Resolves with the one result of a command. */
export function call(request: Request): Promise<unknown> {
  return new Promise((result, failed) => new ClientCall(request, { result, failed }));
}

/** Runs a command whose items go to the queue, at the pace of the queue's consumer. */
function feed(
  request: Request,
  items: AsyncQueue<unknown>,
  settle?: { resolve(outcome: Outcome): void; reject(error: Error): void },
): ClientCall {
  return new ClientCall(request, {
    streamStarted: () => settle?.resolve({ items }),
    item(value) {
      items.push(value);
      return items.hungry;
    },
    streamEnded: () => items.end(),
    result(value, contentType) {
      settle?.resolve({ value, contentType });
      items.push(value);
      items.end();
    },
    failed(error) {
      settle?.reject(error);
      items.end(error);
    },
  });
}

/** Yields the items of a streaming command, or the one result of any other. It starts when read. */
export function subscribe(request: Request): AsyncQueue<unknown> {
  let clientCall: ClientCall | undefined;
  const items = new AsyncQueue<unknown>({
    pull() {
      clientCall ??= feed(request, items);
      if (items.size === 0) clientCall.resume();
    },
    cancel: () => clientCall?.cancel(),
  });
  return items;
}

/** Resolves as soon as it is known whether the command streams. */
export function invoke(request: Request): Promise<Outcome> {
  return new Promise((resolve, reject) => {
    const items = new AsyncQueue<unknown>({
      pull() {
        if (items.size === 0) clientCall.resume();
      },
      cancel: () => clientCall.cancel(),
    });
    const clientCall = feed(request, items, { resolve, reject });
  });
}
