// Looks at and makes folders below a root.
import type { Stats } from 'node:fs';
import { lstat, mkdir, opendir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { systemCode } from '../../base/errors.js';
import type { Entry } from '../../protocol/files/entries.js';
import { PARTIAL, checkName, inside } from './root.js';

const PAGE = 256;

export function entryOf(name: string, found: Stats | undefined): Entry {
  const isFile = found?.isFile() === true;
  const other = found?.isSymbolicLink() ? 'link' : 'other';
  return {
    name,
    type: isFile ? 'file' : found?.isDirectory() ? 'folder' : other,
    size: isFile ? found.size : 0,
    modified: found?.mtime.toJSON() ?? new Date(0).toISOString(),
  };
}

/** Yields a folder's entries in pages. One that cannot be looked at has the type `other`. */
export async function* listFolder(path: string): AsyncGenerator<Entry[]> {
  const look = async (name: string): Promise<Entry> =>
    entryOf(name, await lstat(join(path, name)).catch(() => undefined));
  const names: string[] = [];
  for await (const { name } of await opendir(path, { bufferSize: PAGE })) {
    if (!PARTIAL.test(name) && names.push(name) === PAGE)
      yield Promise.all(names.splice(0).map(look));
  }
  yield Promise.all(names.map(look));
}

/** Makes the folder that `names` lead to from `root`, unless it exists. */
export async function makeFolder(root: string, names: readonly string[]): Promise<void> {
  const name = names.at(-1);
  if (name === undefined) return;
  try {
    await inside(root, names.slice(0, -1), (parent) => mkdir(join(parent, checkName(name))));
  } catch (error) {
    if (systemCode(error) !== 'EEXIST' || !(await inside(root, names, stat)).isDirectory())
      throw error;
  }
}
