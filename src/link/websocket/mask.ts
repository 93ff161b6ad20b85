import { writeUint32 } from '../../mux/frame.js';
import loadNativeMask from './native-mask.cjs';

/** Below this size, a plain loop takes less time than preparing a faster way. */
const SHORT = 256;

const keyBytes = Buffer.alloc(8);
const keyAs32 = new Int32Array(keyBytes.buffer, keyBytes.byteOffset, 1);
const keyAs64 = new BigInt64Array(keyBytes.buffer, keyBytes.byteOffset, 1);

/** Moves a key on by `count` bytes, so that its first byte belongs to the next byte of payload. */
function rotate(key: number, count: number): number {
  const bits = (count % 4) * 8;
  return bits === 0 ? key : (key << bits) | (key >>> (32 - bits));
}

function maskBytes(bytes: Buffer, start: number, end: number, firstKey: number): number {
  let key = firstKey;
  for (let at = start; at < end; at++) {
    key = (key << 8) | (key >>> 24);
    bytes[at] = (bytes[at] as number) ^ key;
  }
  return key;
}

// The two functions below take whole blocks of 32 bytes that start on a multiple of 8.

function mask64({ buffer, byteOffset, length }: Buffer): void {
  const words = new BigInt64Array(buffer, byteOffset, length / 8);
  const key = keyAs64[0] as bigint;
  for (let i = 0; i < words.length; i += 4) {
    words[i] = (words[i] as bigint) ^ key;
    words[i + 1] = (words[i + 1] as bigint) ^ key;
    words[i + 2] = (words[i + 2] as bigint) ^ key;
    words[i + 3] = (words[i + 3] as bigint) ^ key;
  }
}

/** For 32-bit processors, where V8 allocates a BigInt for each word of the other loop. */
function mask32({ buffer, byteOffset, length }: Buffer): void {
  const words = new Int32Array(buffer, byteOffset, length / 4);
  const key = keyAs32[0] as number;
  for (let i = 0; i < words.length; i++) words[i] = (words[i] as number) ^ key;
}

/** Chosen at the first long message, so that an idle agent never loads native code. */
let maskBlocks: ((blocks: Buffer) => void) | undefined;

function chooseMask(): (blocks: Buffer) => void {
  const native = loadNativeMask();
  const key = keyBytes.subarray(0, 4);
  if (native) return (blocks) => native(blocks, key);
  return process.arch.includes('64') ? mask64 : mask32;
}

/**
 * Masks or unmasks the bytes from `start` to `end` in place (RFC 6455, section 5.3). Returns the
 * key for the bytes that follow.
 */
export function mask(bytes: Buffer, start: number, end: number, key: number): number {
  if (end - start < SHORT) return maskBytes(bytes, start, end, key);
  const first = start + (-(bytes.byteOffset + start) & 7);
  const last = end - ((end - first) % 32);
  const blockKey = rotate(key, first - start);
  writeUint32(keyBytes, 0, blockKey);
  writeUint32(keyBytes, 4, blockKey);
  maskBytes(bytes, start, first, key);
  (maskBlocks ??= chooseMask())(bytes.subarray(first, last));
  return maskBytes(bytes, last, end, blockKey);
}
