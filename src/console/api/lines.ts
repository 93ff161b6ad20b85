import { cutShort } from './failure.js';

/**
 * The server sends something every 15 s, so after this much silence the connection counts as lost.
 */
const MAX_SILENCE = 40_000;

/** Yields the lines of a streamed response, in batches as they arrive. Blank lines are left out. */
export async function* linesOf(response: Response): AsyncGenerator<string[]> {
  if (!response.body) return;
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  const read = (): Promise<string | undefined> =>
    new Promise((resolve, reject) => {
      const fail = (): void => reject(cutShort());
      const timer = setTimeout(fail, MAX_SILENCE);
      void reader
        .read()
        .then(({ value }) => resolve(value), fail)
        .finally(() => clearTimeout(timer));
    });
  try {
    let rest = '';
    for (let text = await read(); text !== undefined; text = await read()) {
      const [first = '', ...others] = text.split('\n');
      const lines = [rest + first, ...others];
      rest = lines.pop() ?? '';
      yield lines.filter((line) => line !== '');
    }
    if (rest) throw cutShort();
  } finally {
    reader.cancel().catch(() => undefined);
  }
}

/** The values of an NDJSON answer. */
export async function* valuesOf<T>(response: Response): AsyncGenerator<T> {
  for await (const lines of linesOf(response)) {
    for (const line of lines) yield JSON.parse(line) as T;
  }
}
