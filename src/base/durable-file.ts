import { randomBytes } from 'node:crypto';
import { mkdir, open, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { systemCode } from './errors.js';

/** The suffix of a temporary file, which a crash may have left half written. */
export const UNFINISHED = '.tmp';

/** The errors that Windows gives while a virus scanner or an indexer briefly has a file open. */
const HELD_OPEN = ['EPERM', 'EACCES', 'EBUSY'];
const RETRY_DELAYS = [10, 20, 40, 80, 150, 300, 600, 800];

async function retryWhileHeld(change: () => Promise<void>): Promise<void> {
  for (const delay of RETRY_DELAYS) {
    try {
      await change();
      return;
    } catch (error) {
      if (!HELD_OPEN.includes(systemCode(error) ?? '')) throw error;
      await sleep(delay);
    }
  }
  await change();
}

/**
 * Changes an entry of a folder, so that the change survives a crash. The folder is opened first.
 * Otherwise, running out of file descriptors could report a failure after the change was made.
 */
async function changeFolder(path: string, change: () => Promise<void>): Promise<void> {
  // Windows cannot open a folder, and journals its renames anyway.
  if (process.platform === 'win32') return retryWhileHeld(change);
  const folder = await open(path, 'r');
  try {
    await change();
    await folder.sync();
  } finally {
    await folder.close();
  }
}

async function makeOneFolder(path: string): Promise<void> {
  try {
    await mkdir(path, { mode: 0o700 });
  } catch (error) {
    const existing = await stat(path).catch(() => undefined);
    if (existing?.isDirectory()) return;
    throw error;
  }
  await changeFolder(dirname(path), () => Promise.resolve());
}

/** Makes a folder, and those above it, that only this user may enter. */
export async function makePrivateFolder(path: string): Promise<void> {
  // Node's recursive mkdir loops for ever if a parent exists but still gives ENOENT, as in /proc.
  try {
    await makeOneFolder(path);
  } catch (error) {
    if (systemCode(error) !== 'ENOENT' || dirname(path) === path) throw error;
    await makePrivateFolder(dirname(path));
    await makeOneFolder(path);
  }
}

/** Writes a file of mode 0600 atomically. After a crash, it has either the old or the new text. */
export async function writeFileDurably(
  path: string,
  text: string | Iterable<string>,
): Promise<void> {
  const draft = `${path}.${randomBytes(6).toString('hex')}${UNFINISHED}`;
  const file = await open(draft, 'wx', 0o600);
  try {
    await writeFile(file, text)
      .then(() => file.sync())
      .finally(() => file.close());
    await changeFolder(dirname(path), () => rename(draft, path));
  } catch (error) {
    await rm(draft, { force: true }).catch(() => undefined);
    throw error;
  }
}

export async function removeDurably(path: string): Promise<void> {
  await changeFolder(dirname(path), () => rm(path, { force: true }));
}

export async function readIfPresent(path: string): Promise<string | undefined> {
  try {
    return await readFile(path, 'utf8');
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}
