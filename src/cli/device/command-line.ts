import { usageError } from '../usage-error.js';

/** A Windows program's full path, which may have spaces in it even without quotes. */
const WINDOWS_PROGRAM = /^[a-z]:\\[^"/:]*?\.(?:exe|com|bat|cmd)(?=\s|$)/i;
/** Matches the start of a Windows path: a drive, a network share, or a dot and a backslash. */
const WINDOWS_PATH = /(?:^|=)(?:[a-z]:\\|\\\\|\.\.?\\)/i;

/**
 * Splits a command line into words, without expanding anything. Text in quotes stays in one word. A
 * backslash escapes only a quote or a space. Inside single quotes or a Windows path, it is an
 * ordinary character.
 */
export function splitCommandLine(line: string): string[] {
  const program = WINDOWS_PROGRAM.exec(line)?.[0];
  const words: string[] = [];
  let word = program;
  let openQuote: string | undefined;
  for (let at = program?.length ?? 0; at < line.length; at++) {
    const [character, next] = [line.charAt(at), line.charAt(at + 1)];
    const escapable = openQuote ? openQuote === '"' && next === '"' : /["' ]/.test(next);
    if (character === '\\' && escapable && !WINDOWS_PATH.test(`${word ?? ''}\\`)) {
      word = (word ?? '') + next;
      at++;
    } else if (character === openQuote) {
      openQuote = undefined;
    } else if (!openQuote && (character === '"' || character === "'")) {
      openQuote = character;
      word ??= '';
    } else if (!openQuote && /\s/.test(character)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else {
      word = (word ?? '') + character;
    }
  }
  if (openQuote) throw usageError(`a ${openQuote} is opened and not closed; add the closing one`);
  return word === undefined ? words : [...words, word];
}
