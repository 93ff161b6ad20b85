const NEWLINE = 0x0a;

function decode(parts: Buffer[]): string {
  return Buffer.concat(parts).toString().replace(/\r$/, '');
}

/** Yields the lines of a stream. It reads only as fast as the caller takes them. */
export async function* splitLines(
  chunks: AsyncIterable<Buffer>,
  maxBytes: number,
  overflow: () => Error,
): AsyncGenerator<string> {
  let parts: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    for (let start = 0; start < chunk.length;) {
      const found = chunk.indexOf(NEWLINE, start);
      const end = found < 0 ? chunk.length : found;
      size += end - start;
      if (size > maxBytes) throw overflow();
      parts.push(chunk.subarray(start, end));
      start = end + 1;
      if (found < 0) break;
      yield decode(parts);
      parts = [];
      size = 0;
    }
  }
  if (size > 0) yield decode(parts);
}
