// Keeps paths inside a folder. It guards a device's declared folders, and an operator's target.
import { existsSync, readlinkSync } from 'node:fs';
import { open, realpath } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';

/** Linux opens the name alone with this flag. Nothing is read, so a device file has no effect. */
const O_PATH = 0o10000000;
const PINS = process.platform === 'linux' && existsSync('/proc/self/fd');
/** What Windows reads as a separator, a drive, a stream or a device, or drops from a name. */
const SPECIAL_ON_WINDOWS =
  /[\\:*?"<>|]|[. ]$|^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;
/** The form of the names that `partialName` gives. */
export const PARTIAL = /^\.backdial-[\da-f]{16}\.part$/i;

function invalid(message: string): BackdialError {
  return new BackdialError('INVALID_INPUT', message);
}

/** Throws unless `name` can only mean an ordinary entry of a folder. */
export function checkName(name: string, platform = process.platform): string {
  const special = platform === 'win32' && SPECIAL_ON_WINDOWS.test(name);
  if (!special && !/^\.{0,2}$|[/\0]/.test(name) && !PARTIAL.test(name)) return name;
  throw invalid(`${quote(name)} is not allowed as a name in a path`);
}

/** Splits a path that is written with slashes. It always starts from the root. */
export function namesIn(path: string): string[] {
  return path.split('/').filter((name) => name !== '' && name !== '.');
}

/**
 * Follows `names` from `root`, and calls `use` with a path to what it finds. It throws if a link has
 * led outside the root. On Linux that path goes through an open descriptor, so it stays right even
 * if someone swaps a folder for a link meanwhile.
 */
export async function inside<T>(
  root: string,
  names: readonly string[],
  use: (path: string) => Promise<T>,
): Promise<T> {
  const checked = names.map((name) => checkName(name));
  const top = await realpath(root);
  const wanted = join(top, ...checked);
  const pin = PINS ? await open(wanted, O_PATH) : undefined;
  try {
    const path = pin ? `/proc/self/fd/${pin.fd}` : await realpath(wanted);
    const real = pin ? readlinkSync(path) : path;
    if (real !== top && !real.startsWith(top.endsWith(sep) ? top : top + sep)) {
      throw invalid('a link in the path leads out of the folder');
    }
    return await use(path);
  } finally {
    await pin?.close();
  }
}
