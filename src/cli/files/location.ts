// Reads the words of `cp` and `ls`.
import { quote } from '../../base/text.js';
import { usageError } from '../usage-error.js';

/** A place on a device. The id is empty when `--tag` or `--all` chooses the devices. */
export interface Remote {
  id: string;
  folder: string;
  /** Below the folder, with slashes. */
  path: string;
}

/**
 * Reads `AGENT:FOLDER/PATH`, and returns undefined for a local path. As with scp, a word is local
 * unless it has a colon before any slash. An id may have colons, so the last of those counts.
 */
export function remoteIn(word: string): Remote | undefined {
  if (process.platform === 'win32' && /^[a-z]:[\\/]|^[.\\]/i.test(word)) return undefined;
  const [, id, folder = '', path = ''] = /^([^/]*):([^/]*)(?:\/(.*))?$/s.exec(word) ?? [];
  if (id === undefined) return undefined;
  if (!folder && word.includes('/')) {
    const remedy = `start with a folder that the device offers; "backdial ls ${id}" lists them`;
    throw usageError(`${quote(word)} is not AGENT:FOLDER/PATH: ${remedy}`);
  }
  return { id, folder, path };
}

export function joinPath(...parts: string[]): string {
  return parts
    .map((part) => part.replace(/\/+$/, ''))
    .filter(Boolean)
    .join('/');
}
