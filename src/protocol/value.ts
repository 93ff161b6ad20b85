import type { Limits } from '../base/limits.js';
import { parseJson } from './json.js';
import { BYTES_VALUE, JSON_VALUE, RECORD_HEADER, encodeRecord, recordHeader } from './records.js';

/** A buffer of at least this size is sent without a copy. Smaller ones are copied. */
export const BORROWED = 64 * 1024;

/** An input or a result as a record, in one buffer or two. */
export interface EncodedValue {
  head: Buffer;
  body?: Buffer;
  size: number;
}

/** Throws if the value is neither bytes nor something that JSON can hold. */
export function encodeValue(value: unknown): EncodedValue {
  const bytes = value instanceof ArrayBuffer ? new Uint8Array(value) : value;
  if (!(bytes instanceof Uint8Array)) {
    const head = encodeRecord(JSON_VALUE, JSON.stringify(value));
    return { head, size: head.length - RECORD_HEADER };
  }
  const size = bytes.length;
  if (size >= BORROWED) {
    const body = Buffer.from(bytes.buffer, bytes.byteOffset, size);
    return { head: recordHeader(BYTES_VALUE, size), body, size };
  }
  const head = recordHeader(BYTES_VALUE, size, size);
  head.set(bytes, RECORD_HEADER);
  return { head, size };
}

export function isValueRecord(type: number): boolean {
  return type === JSON_VALUE || type === BYTES_VALUE;
}

/** `admit` is first told how much memory the value will take, and may throw. */
export function decodeValue(
  type: number,
  bytes: Buffer,
  start: number,
  end: number,
  limits: Limits,
  admit?: (weight: number) => void,
): unknown {
  if (type === JSON_VALUE) return parseJson(bytes, limits, 'PROTOCOL_ERROR', start, end, admit);
  admit?.(end - start);
  // A body that starts at 0 was gathered into a buffer of its own. Any other is only lent.
  return start === 0 ? bytes : Buffer.from(bytes.subarray(start, end));
}
