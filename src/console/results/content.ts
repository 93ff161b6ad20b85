// Detects the kind of a result from its bytes. The media type that a device claims is not trusted.
import type { Value } from '../api/commands.js';
import { size } from '../text/format.js';
import { excerpt } from '../text/visible.js';

export type Content =
  | { kind: 'nothing' }
  | { kind: 'text' | 'json'; text: string }
  | { kind: 'picture' | 'binary'; bytes: Uint8Array<ArrayBuffer>; extension: string };

/** Raster formats only. SVG is a document that can hold script, so it is shown as text. */
const SIGNATURES = {
  png: /^89504e470d0a1a0a/,
  jpeg: /^ffd8ff/,
  gif: /^474946383[79]61/,
  webp: /^52494646.{8}57454250/,
  avif: /^.{8}6674797061766966/,
};

function pictureFormat(bytes: Uint8Array): string | undefined {
  const start = Array.from(bytes.subarray(0, 12), (b) => b.toString(16).padStart(2, '0')).join('');
  return Object.entries(SIGNATURES).find(([, signature]) => signature.test(start))?.[0];
}

function asText(bytes: Uint8Array): string | undefined {
  try {
    return bytes.includes(0) ? undefined : new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/**
 * Longer JSON than this is not indented. Indenting can make deeply nested JSON 250 times longer,
 * which could exceed the largest string.
 */
const MAX_INDENTED = 250_000;

export function jsonText(json: unknown, indent: number): string {
  const compact = JSON.stringify(json);
  return indent > 0 && compact.length <= MAX_INDENTED
    ? JSON.stringify(json, null, indent)
    : compact;
}

export function contentOf(value: Value, indent = 0): Content {
  if ('json' in value) {
    const { json } = value;
    if (json === undefined) return { kind: 'nothing' };
    if (typeof json === 'string') return { kind: 'text', text: json };
    return { kind: 'json', text: jsonText(json, indent) };
  }
  const { bytes } = value;
  const format = pictureFormat(bytes);
  if (format) return { kind: 'picture', bytes, extension: format };
  const text = asText(bytes);
  return text === undefined ? { kind: 'binary', bytes, extension: 'bin' } : { kind: 'text', text };
}

export function sizeOf(content: Content): number {
  return 'text' in content ? content.text.length : 'bytes' in content ? content.bytes.length : 0;
}

/** Summarises a result: the start of a text, or a short description of anything else. */
export function summaryOf(content: Content, length: number): string {
  if (content.kind === 'nothing') return 'No result';
  if ('text' in content) return excerpt(content.text.replace(/\r?\n$/, ''), length);
  const what = content.kind === 'picture' ? `${content.extension.toUpperCase()} picture` : 'Binary';
  return `${what}, ${size(content.bytes.length)}`;
}
