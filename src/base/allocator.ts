/** How many large copies show that a process moves data in bulk. */
const BULK_COPIES = 256;
const LARGE = 32 * 1024;
/** glibc heeds blocks of up to 32 MiB, and V8 frees about that much in each collection. */
const BLOCK = 24 * 1024 * 1024;

let untilBulk = BULK_COPIES;

/**
 * Copies borrowed bytes into a new buffer, for code that may keep them.
 *
 * V8 frees such buffers hundreds at a time. glibc then returns the memory to the kernel, and the
 * next copies must fault it in again, which can halve the speed of a transfer. But glibc keeps twice
 * the size of the largest block that it has seen freed, so one large block is allocated, once. It is
 * never touched and takes no memory, and other allocators ignore it.
 */
export function ownCopy(bytes: Buffer): Buffer {
  if (untilBulk > 0 && bytes.length >= LARGE && --untilBulk === 0) Buffer.allocUnsafeSlow(BLOCK);
  const copy = Buffer.allocUnsafe(bytes.length);
  copy.set(bytes);
  return copy;
}
