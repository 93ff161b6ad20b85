// Windows starts a .cmd or .bat file only through cmd.exe, which reads the arguments its own way.
import { win32 } from 'node:path';

const PLAIN_WORD = /^[\w#$*+./:?@\\-]+$/;
/** A percent sign and then an empty slice of a variable, so that no name after it is expanded. */
const PERCENT = '%%cd:~,%';
/** A real program anywhere on the PATH comes before a batch file of the same name. */
const ENDINGS = [
  ['.com', '.exe'],
  ['.bat', '.cmd'],
];

export function isBatchFile(path: string): boolean {
  return /\.(bat|cmd)$/i.test(path);
}

/** The file that a program's name stands for. It is sought in `cwd`, and then on the PATH. */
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
  // A doubled quote keeps cmd.exe inside the quotes. Backslashes before a quote are doubled for
  // the program to which the batch file passes the word.
  const escaped = word.replace(/(\\+)(?="|$)/g, '$1$1').replaceAll('"', '""');
  return `"${escaped.replaceAll('%', PERCENT)}"`;
}

/** The arguments of cmd.exe that run a batch file. They must reach it with no further quoting. */
export function batchCommandLine(file: string, args: readonly string[]): string[] {
  const words = [`"${file.replaceAll('%', PERCENT)}"`, ...args.map(quoteWord)];
  return ['/d', '/e:on', '/v:off', '/s', '/c', `"${words.join(' ')}"`];
}
