/**
 * Large buffers that are used again. V8 counts every new one against its heap limit, so a transfer
 * that allocated one for each write would spend much of its time in full garbage collections.
 */

/** Smaller buffers come from Node's own pool, and are not used again. */
const SMALLEST = 4096;
/** Each size is a power of two and this much more, so that a payload of 64 KiB fits with its headers. */
const SLACK = 512;
/** The most that the pool keeps. No limit counts this memory, so it must stay small. */
const MAX_FREE_BYTES = 8 * 1024 * 1024;
/** A size that is not asked for in this time is dropped, so that an idle process keeps nothing. */
const KEEP_TIME = 1000;

interface SizeClass {
  free: Buffer[];
  wanted: boolean;
}

/** By the exponent of their size. */
const classes = new Map<number, SizeClass>();
let freeBytes = 0;
let timer: NodeJS.Timeout | undefined;

function exponentOf(size: number): number {
  return 32 - Math.clz32(size - SLACK - 1);
}

function dropUnwanted(): void {
  for (const [exponent, sizeClass] of classes) {
    if (!sizeClass.wanted) {
      for (const { length } of sizeClass.free) freeBytes -= length;
      classes.delete(exponent);
    }
    sizeClass.wanted = false;
  }
  timer = classes.size > 0 ? timer?.refresh() : undefined;
}

/** Returns a buffer of at least `size` bytes. It still holds whatever its last user wrote. */
export function takeBuffer(size: number): Buffer {
  if (size < SMALLEST) return Buffer.allocUnsafe(size);
  const exponent = exponentOf(size);
  const sizeClass = classes.get(exponent);
  if (sizeClass) sizeClass.wanted = true;
  const buffer = sizeClass?.free.pop();
  if (!buffer) return Buffer.allocUnsafeSlow(2 ** exponent + SLACK);
  freeBytes -= buffer.length;
  return buffer;
}

/** Returns a buffer from `takeBuffer` that begins with a copy of `bytes`. */
export function takeCopy(bytes: Buffer): Buffer {
  const buffer = takeBuffer(bytes.length);
  buffer.set(bytes);
  return buffer;
}

/** Takes back a buffer from `takeBuffer`. Nothing may use it, or a view of it, afterwards. */
export function returnBuffer(buffer: Buffer): void {
  if (buffer.length < SMALLEST || freeBytes + buffer.length > MAX_FREE_BYTES) return;
  const exponent = exponentOf(buffer.length);
  const sizeClass = classes.get(exponent);
  if (sizeClass) sizeClass.free.push(buffer);
  else classes.set(exponent, { free: [buffer], wanted: false });
  freeBytes += buffer.length;
  timer ??= setTimeout(dropUnwanted, KEEP_TIME).unref();
}
