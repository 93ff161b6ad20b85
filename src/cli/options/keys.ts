import { closest, plainKey } from '../../base/spelling.js';

export function sameKey(a: string, b: string): boolean {
  return plainKey(a) === plainKey(b);
}

/** Says that a key is unknown, and offers the one that was probably meant, or else all of them. */
export function unknownKey(written: string, known: readonly string[]): string {
  const close = closest(written, known);
  return `there is no such key; ${close ? `did you mean ${close}?` : `the keys are ${known.join(', ')}`}`;
}
