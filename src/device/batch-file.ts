// Runs batch files on Windows. A .cmd or .bat file starts only through cmd.exe, which has its own
// rules for parsing arguments.
import { win32 } from 'node:path';

const PLAIN_WORD = /^[\w#$*+./:?@\\-]+$/;
/**
 * A literal percent sign for cmd.exe. The empty slice of a variable that follows it stops cmd.exe
 * from expanding the text after it.
 */
const PERCENT = '%%cd:~,%';
/**
 * File extensions in search order. An executable anywhere on the PATH wins over a batch file of the
 * same name.
 */
const ENDINGS = [
  ['.com', '.exe'],
  ['.bat', '.cmd'],
];

/** The full path of a program of Windows. A bare name could find another in the working folder. */
export function systemProgram(name: string): string {
  return win32.join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', name);
}

export function isBatchFile(path: string): boolean {
  return /\.(bat|cmd)$/i.test(path);
}

/** Finds the file for a program's name. It looks in `cwd` first, and then on the PATH. */
export function findOnWindows(
  name: string,
  cwd: string,
  searchPath: string,
  exists: (path: string) => boolean,
): string | undefined {
  const folders = /[\\/:]/.test(name) ? [''] : ['', ...searchPath.replaceAll('"', '').split(';')];
  const groups = /\.(com|exe|bat|cmd)$/i.test(name) ? [['']] : ENDINGS;
  const candidates = groups.flatMap((endings) =>
    folders.flatMap((folder) => endings.map((end) => win32.resolve(cwd, folder, name + end))),
  );
  return candidates.find(exists);
}

function quoteWord(word: string): string {
  if (/[\r\n]/.test(word)) throw new Error('a batch file cannot take a line break in an argument');
  if (PLAIN_WORD.test(word)) return word;
  // Each quote is doubled, so that cmd.exe stays inside the quoted text. Backslashes before a quote
  // are doubled too, for the program that gets this argument from the batch file.
  const escaped = word.replace(/(\\+)(?="|$)/g, '$1$1').replaceAll('"', '""');
  return `"${escaped.replaceAll('%', PERCENT)}"`;
}

/** Builds the arguments for cmd.exe to run a batch file. The caller must not quote them again. */
export function batchCommandLine(file: string, args: readonly string[]): string[] {
  const words = [`"${file.replaceAll('%', PERCENT)}"`, ...args.map(quoteWord)];
  return ['/d', '/e:on', '/v:off', '/s', '/c', `"${words.join(' ')}"`];
}
