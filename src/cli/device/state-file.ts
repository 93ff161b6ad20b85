import { createHash } from 'node:crypto';
import { accessSync, constants } from 'node:fs';
import { dirname, join } from 'node:path';
import { makePrivateFolder, writeFileDurably } from '../../base/durable-file.js';
import { systemCode } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { shownUrl } from '../../net/server-url.js';
import { readText } from '../options/text-file.js';
import { stateFolder } from '../state-folder.js';

export const FORMAT_VERSION = 1;

/** The paths at which a device keeps one kind of file for one id. There is one for each server. */
export function statePaths(kind: string, id: string, servers: readonly URL[]): string[] {
  return servers.map((server) => {
    // The file name is a hash, so that an id such as "../x" cannot change the folder.
    const owner = `${shownUrl(server).replace(/\/$/, '')} ${id}`;
    const name = createHash('sha256').update(owner).digest('hex').slice(0, 32);
    return join(stateFolder(), `${kind}-${name}.json`);
  });
}

/** The system's code for why a file could not be read or written, such as ENOSPC. */
export function fileCode(error: unknown): string {
  return (error instanceof Error ? systemCode(error.cause) : undefined) ?? '';
}

/**
 * Reads the fields of a state file. A missing file gives undefined, and a damaged one gives an
 * empty object. It throws if the file cannot be read.
 */
export function readState(path: string, role: string): Record<string, unknown> | undefined {
  let text: string;
  try {
    text = readText(path, role);
  } catch (error) {
    if (/^(ENOENT|ENOTDIR)$/.test(fileCode(error))) return undefined;
    throw error;
  }
  try {
    const fields: unknown = JSON.parse(text);
    return isObject(fields) ? fields : {};
  } catch {
    // The parser's error is dropped, because its message would quote the credential.
    return {};
  }
}

/** As `readState`, but a file that cannot be read counts as absent. */
export function peekState(path: string): Record<string, unknown> | undefined {
  try {
    return readState(path, 'the file');
  } catch {
    return undefined;
  }
}

export async function writeState(path: string, fields: Record<string, unknown>): Promise<void> {
  await makePrivateFolder(dirname(path));
  await writeFileDurably(path, `${JSON.stringify({ version: FORMAT_VERSION, ...fields })}\n`);
}

/** Whether this user may make a file at `path`, and any folders that are missing above it. */
export function canCreate(path: string): boolean {
  const folder = dirname(path);
  try {
    accessSync(`${folder}/.`, constants.W_OK);
    return true;
  } catch (error) {
    return systemCode(error) === 'ENOENT' && folder !== path && canCreate(folder);
  }
}
