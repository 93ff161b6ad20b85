// Matches control characters other than tab and newline, and the Unicode marks that reorder text.
const HIDDEN = /(?![\t\n])[\p{Cc}\u061c\u2028\u2029\u200e\u200f\u202a-\u202e\u2066-\u2069]/gu;

/** Replaces hidden characters with visible escapes, so that one text cannot pose as another. */
export function visible(text: string): string {
  return text
    .replaceAll('\r\n', '\n')
    .replace(HIDDEN, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** At most `length` characters of `text`, made visible. */
export function excerpt(text: string, length: number): string {
  return text.length > length ? `${visible(text.slice(0, length))}…` : visible(text);
}
