import { BackdialError, type ErrorCode, messageOf } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { clip, printable } from '../base/text.js';
import { weightOfJson } from './weight.js';

const QUOTE = 0x22;
const COMMA = 0x2c;
const BACKSLASH = 0x5c;
// Square and curly brackets differ only in the bit 0x20.
const OPENING = 0x7b;
const CLOSING = 0x7d;
const SHORT = 256;

export type JsonLimits = Pick<Limits, 'jsonDepth' | 'jsonValues'>;

/**
 * Returns the number of values in a JSON text, and throws if it is over a limit. Very deep nesting
 * could overflow the stack of code that walks the value. Very many values could fill the heap: when
 * parsed, `[{},{},...]` takes twenty times the memory of its text.
 */
function countValues(json: Buffer, limits: JsonLimits, start: number, end: number): number {
  const { jsonDepth, jsonValues } = limits;
  let depth = 0;
  // Each value but the outermost follows a comma or an opening bracket.
  let values = 1;
  let inString = false;
  for (let at = start; at < end && values <= jsonValues; at++) {
    const byte = json[at] as number;
    if (byte === QUOTE) inString = !inString;
    else if (inString) at += byte === BACKSLASH ? 1 : 0;
    else if (byte === COMMA) values++;
    else if ((byte | 0x20) === CLOSING) depth--;
    else if ((byte | 0x20) === OPENING) {
      values++;
      if (++depth <= jsonDepth) continue;
      const message = `the JSON is nested over ${jsonDepth} levels deep (limits.jsonDepth)`;
      throw new BackdialError('LIMIT_EXCEEDED', message);
    }
  }
  if (values <= jsonValues) return values;
  const message = `the JSON holds over ${jsonValues} values (limits.jsonValues)`;
  throw new BackdialError('LIMIT_EXCEEDED', message);
}

/** Estimates the memory that a JSON text will take once parsed. It applies no limits. */
export function weighJson(json: Buffer): number {
  const unbounded = { jsonDepth: Infinity, jsonValues: Infinity };
  return weightOfJson(json, countValues(json, unbounded, 0, json.length));
}

/**
 * Parses JSON from a peer, failing with `code` if it is malformed. No bytes mean `undefined`.
 * `admit` is first told how much memory the value will take, and may throw.
 */
export function parseJson(
  bytes: Buffer,
  limits: JsonLimits,
  code: ErrorCode,
  start = 0,
  end = bytes.length,
  admit?: (weight: number) => void,
): unknown {
  if (start === end) return undefined;
  // A short text cannot exceed a limit or take much memory, so it is not counted.
  if (end - start > Math.min(limits.jsonDepth, limits.jsonValues, SHORT)) {
    const values = countValues(bytes, limits, start, end);
    admit?.(weightOfJson(bytes.subarray(start, end), values));
  }
  try {
    return JSON.parse(bytes.toString('utf8', start, end));
  } catch (cause) {
    // The parser's message quotes the peer's text, so it is made safe to print.
    const message = `the JSON is malformed: ${printable(messageOf(cause))}`;
    throw new BackdialError(code, message, { cause });
  }
}

/**
 * Encodes an error for a peer in at most `maxBytes`. If it is too large, its details are left out
 * and its message is shortened.
 */
export function errorJson(error: BackdialError, maxBytes: number): string {
  try {
    const json = JSON.stringify(error);
    if (Buffer.byteLength(json) <= maxBytes) return json;
  } catch {
    // The details cannot be written as JSON. The code and the message are still sent.
  }
  const { code, message } = error;
  // A character takes up to six bytes in JSON.
  return JSON.stringify({ code, message: clip(message, Math.floor((maxBytes - 64) / 6)) });
}
