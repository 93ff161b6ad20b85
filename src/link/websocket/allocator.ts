import { MAX_MESSAGE } from '../../mux/batch.js';

/** How many large messages show that a process moves data in bulk. */
const BULK_MESSAGES = 256;
/** glibc heeds blocks of up to 32 MiB, and V8 frees about that much in each collection. */
const BLOCK = 24 * 1024 * 1024;

let untilBulk = BULK_MESSAGES;

/**
 * Each large message is a new buffer, and V8 frees them hundreds at a time. glibc hands that memory
 * back to the kernel, and the next messages fault it in again, which can halve a transfer's speed.
 * But glibc keeps twice the size of the largest block that it has seen freed. So it is shown one,
 * once. The block is never touched and takes no memory, and other allocators ignore it.
 */
export function noteMessage({ length }: Buffer): void {
  if (untilBulk > 0 && length >= MAX_MESSAGE / 2 && --untilBulk === 0)
    Buffer.allocUnsafeSlow(BLOCK);
}
