/**
 * Large buffers that are used again. V8 counts every new one against its heap limit, so a transfer
 * that allocated one for each write would spend much of its time in full garbage collections.
 */

/** Smaller buffers come from Node's own pool, and are not used again. */
const SMALLEST = 4096;
/** Each size is a power of two and this much more, so that a payload of 64 KiB fits with its headers. */
const SLACK = 512;
/** The most that the pool keeps. */
const MAX_FREE_BYTES = 8 * 1024 * 1024;
/** The pool is emptied this often, so that a process that has gone idle keeps nothing. */
const KEEP_TIME = 2000;

/** The free buffers, by the exponent of their size. */
let free: Buffer[][] = [];
let freeBytes = 0;
let timer: NodeJS.Timeout | undefined;

function exponentOf(size: number): number {
  return 32 - Math.clz32(size - SLACK - 1);
}

function empty(): void {
  free = [];
  freeBytes = 0;
  timer = undefined;
}

/** Returns a buffer of at least `size` bytes. It still holds whatever its last user wrote. */
export function takeBuffer(size: number): Buffer {
  if (size < SMALLEST) return Buffer.allocUnsafe(size);
  const exponent = exponentOf(size);
  const buffer = free[exponent]?.pop();
  if (!buffer) return Buffer.allocUnsafeSlow(2 ** exponent + SLACK);
  freeBytes -= buffer.length;
  return buffer;
}

/** Takes back a buffer from `takeBuffer`. Nothing may use it, or a view of it, afterwards. */
export function returnBuffer(buffer: Buffer): void {
  if (buffer.length < SMALLEST || freeBytes + buffer.length > MAX_FREE_BYTES) return;
  (free[exponentOf(buffer.length)] ??= []).push(buffer);
  freeBytes += buffer.length;
  timer ??= setTimeout(empty, KEEP_TIME).unref();
}
