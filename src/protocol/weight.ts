// Estimates of the memory that values take, made without building anything large.
import { isAscii } from 'node:buffer';

/** About what one parsed value takes besides its text. An empty array or object counts as two. */
const VALUE_COST = 48;
const NOT_PLAIN = /[^ !#-[\]-~]/;
const SHORT_ESCAPES = new Set(Array.from('"\\\b\f\n\r\t', (c) => c.charCodeAt(0)));

/**
 * Estimates the memory that JSON with this many values will take once parsed. A single wide
 * character doubles the memory of its string.
 */
export function weightOfJson(json: Buffer, values: number): number {
  const narrow = isAscii(json) && !json.includes('\\u');
  return json.length * (narrow ? 1 : 2) + values * VALUE_COST;
}

/**
 * Estimates the memory of a Buffer or a parsed JSON value. It does not recurse, so any depth is
 * safe.
 */
export function weightOf(value: unknown): number {
  let weight = 0;
  for (const rest = [value]; rest.length > 0; weight += VALUE_COST) {
    const each = rest.pop();
    if (typeof each === 'string') weight += 2 * each.length;
    else if (Buffer.isBuffer(each)) weight += each.length;
    else if (Array.isArray(each)) for (const item of each) rest.push(item);
    else if (typeof each === 'object' && each !== null) {
      for (const [key, item] of Object.entries(each)) {
        weight += key.length;
        rest.push(item);
      }
    }
  }
  return weight;
}

/** The size in bytes of a string written as JSON. Escapes can make it six times its length. */
export function escapedSize(text: string): number {
  if (!NOT_PLAIN.test(text)) return text.length + 2;
  let size = Buffer.byteLength(text) + 2;
  for (let at = 0; at < text.length; at++) {
    const code = text.codePointAt(at) as number;
    if (code > 0xffff) at++;
    else if (code >= 0xd800 && code <= 0xdfff) size += 3;
    else if (code <= 0x5c && SHORT_ESCAPES.has(code)) size += 1;
    else if (code < 0x20) size += 5;
  }
  return size;
}

/** The size in bytes of a value written as JSON. Counting stops soon after it exceeds `most`. */
export function jsonSize(value: unknown, most = Infinity): number {
  if (typeof value === 'string') return escapedSize(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value ?? null).length;
  if ('toJSON' in value && typeof value.toJSON === 'function') {
    return jsonSize((value.toJSON as () => unknown)(), most);
  }
  let size = 1;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length && size <= most; i++)
      size += jsonSize(value[i], most - size) + 1;
  } else {
    for (const [key, item] of Object.entries(value)) {
      if (size > most) break;
      if (item !== undefined) size += escapedSize(key) + jsonSize(item, most - size) + 2;
    }
  }
  return Math.max(size, 2);
}
