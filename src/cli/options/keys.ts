import { closest, plainKey } from '../../base/spelling.js';

export function sameKey(a: string, b: string): boolean {
  return plainKey(a) === plainKey(b);
}

/**
 * Builds the message for an unknown key. It suggests the closest known key, or lists all of them.
 */
export function unknownKey(written: string, known: readonly string[]): string {
  const close = closest(written, known);
  return `there is no such key; ${close ? `did you mean ${close}?` : `the keys are ${known.join(', ')}`}`;
}
