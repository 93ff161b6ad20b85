// Transfers that last until a test has done its damage, however fast the machine is.
import { createCipheriv, createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';

/** Returns a function that gives the next `size` bytes of a sequence that is always the same. */
export function noise() {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  return (size) => cipher.update(Buffer.alloc(size));
}

export function* noiseWhile(going) {
  const take = noise();
  while (going()) yield take(60_000);
}

/** Echoes bytes for as long as `going()` is true. Says whether the same bytes came back. */
export async function echoesWhile(stream, going) {
  const [sent, received] = [createHash('sha1'), createHash('sha1')];
  const source = Readable.from(noiseWhile(going)).map((chunk) => (sent.update(chunk), chunk));
  await pipeline(source, stream, async (echoed) => {
    for await (const chunk of echoed) received.update(chunk);
  });
  return sent.digest('hex') === received.digest('hex');
}
