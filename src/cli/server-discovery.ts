// A running server writes the path of its data folder to a file in the user's state folder.
// Operator commands can then find the server from any directory. That file is only a hint:
// server.json in the data folder decides whether the server is running.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { attempt } from '../base/attempt.js';
import { makePrivateFolder, writeFileDurably } from '../base/durable-file.js';
import { type LocalServer, readLocalServer } from './local-server.js';
import { stateFolder } from './state-folder.js';

const FORMAT_VERSION = 1;

const folder = (): string => join(stateFolder(), 'servers');

function entryPath(data: string): string {
  return join(folder(), `${createHash('sha256').update(data).digest('hex').slice(0, 32)}.json`);
}

/**
 * Lists the registered data folders. An unreadable entry is skipped, because it may belong to
 * another server and holds no user data.
 */
function registeredFolders(): string[] {
  const names = attempt(() => readdirSync(folder())) ?? [];
  return names
    .filter((name) => name.endsWith('.json'))
    .flatMap((name) => attempt(() => readEntry(name)) ?? []);
}

function readEntry(name: string): string | undefined {
  const text = readFileSync(join(folder(), name), 'utf8');
  const { version, data } = JSON.parse(text) as Record<string, unknown>;
  return version === FORMAT_VERSION && typeof data === 'string' ? data : undefined;
}

export async function registerServer(data: string): Promise<void> {
  await makePrivateFolder(folder());
  await writeFileDurably(entryPath(data), JSON.stringify({ version: FORMAT_VERSION, data }));
  // Remove entries whose data folder is gone. A killed server cannot remove its own entry.
  for (const other of registeredFolders()) if (!existsSync(other)) await unregisterServer(other);
}

export function unregisterServer(data: string): Promise<void> {
  return rm(entryPath(data), { force: true });
}

/** The servers that this user is running on this machine. */
export function runningServers(): (LocalServer & { data: string })[] {
  return registeredFolders().flatMap((data) => {
    const server = attempt(() => readLocalServer(data));
    return server ? [{ ...server, data }] : [];
  });
}
