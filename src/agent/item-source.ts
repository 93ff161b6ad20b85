import { Readable } from 'node:stream';

/** The items of a streaming command. `return` ends it, even while `next` is waiting. */
export type ItemSource = AsyncIterator<unknown> | Iterator<unknown>;

// Iterates a Node stream, and destroys it on `return`. The built-in iterators of Node streams and
// web streams run `return` only after a pending `next`, so they would never close an idle stream.
function fromReadable(stream: Readable): ItemSource {
  const items = stream.on('error', () => undefined)[Symbol.asyncIterator]();
  return {
    next: () => items.next(),
    return() {
      stream.destroy();
      return Promise.resolve({ done: true, value: undefined });
    },
  };
}

function fromWebStream(stream: ReadableStream<unknown>): ItemSource {
  const reader = stream.getReader();
  return {
    next: () => reader.read() as Promise<IteratorResult<unknown>>,
    return: () => reader.cancel().then(() => ({ done: true, value: undefined })),
  };
}

/** The items of a handler's return value, or undefined if that value is a single result. */
export function itemsOf(result: unknown): ItemSource | undefined {
  if (typeof result !== 'object' || result === null) return undefined;
  const kind = (result as { [Symbol.toStringTag]?: unknown })[Symbol.toStringTag];
  if (kind === 'Generator') return result as Generator;
  if (!(Symbol.asyncIterator in result)) return undefined;
  if (result instanceof Readable) return fromReadable(result);
  if (kind === 'ReadableStream') return fromWebStream(result as ReadableStream<unknown>);
  return (result as AsyncIterable<unknown>)[Symbol.asyncIterator]();
}
