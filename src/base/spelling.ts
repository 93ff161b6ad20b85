// Finds the name that a person probably meant, for messages about one that is unknown.
import { quote } from './text.js';

/** Normalises a name, so that keepAlive.interval and KEEP_ALIVE_INTERVAL compare as equal. */
export function plainKey(key: string): string {
  return key.toLowerCase().replace(/[-_.\s]/g, '');
}

/** Whether `a` becomes `b` by adding, dropping, changing or swapping at most `edits` characters. */
function isWithin(a: string, b: string, edits: number): boolean {
  if (a === b) return true;
  if (edits === 0 || Math.abs(a.length - b.length) > edits) return false;
  let at = 0;
  while (a[at] === b[at]) at++;
  const skip = (inA: number, inB: number): boolean =>
    isWithin(a.slice(at + inA), b.slice(at + inB), edits - 1);
  const swapped = a[at] === b[at + 1] && a[at + 1] === b[at];
  return skip(1, 1) || skip(1, 0) || skip(0, 1) || (swapped && skip(2, 2));
}

/** The known name nearest to `written`, if they differ only by a typo. The first wins a tie. */
export function closest(written: string, known: Iterable<string>): string | undefined {
  const sought = plainKey(written);
  let edits = Math.min(2, Math.floor(written.length / 3));
  let best: string | undefined;
  for (const name of known) {
    const plain = plainKey(name);
    for (; edits >= 0 && isWithin(sought, plain, edits); edits--) best = name;
  }
  return best;
}

/** Gives ` (did you mean "x"?)`, or no text when no name is close. */
export function suggestion(written: string, known: Iterable<string>): string {
  const meant = closest(written, known);
  return meant === undefined ? '' : ` (did you mean ${quote(meant)}?)`;
}
