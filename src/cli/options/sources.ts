import { statSync } from 'node:fs';
import { attempt } from '../../base/attempt.js';
import { usageError } from '../usage-error.js';
import type { Layer, Table } from './table.js';

/** Where a command's options come from. A command that runs for long can read them again. */
export interface Sources {
  /** The options in order of priority: flags, the environment, and the config file. */
  layers: Layer[];
  /** The config file and its stamp before it was read. A pipe is left out: it is read only once. */
  file?: { path: string; stamp: string };
  /** Reads the config file again. Flags and the environment stay as they were at the start. */
  reread(): Layer[];
}

/**
 * Returns text that changes whenever the file is written or replaced, or a symbolic link on the way
 * to it is changed.
 */
export function stampOf(path: string): string {
  const stats = attempt(() => statSync(path, { bigint: true }));
  return stats ? [stats.dev, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join() : '';
}

function isPipe(path: string): boolean {
  const stats = attempt(() => statSync(path));
  return stats !== undefined && !stats.isFile() && !stats.isDirectory();
}

/** Adds the config file at `path`, if there is one, to the layers of flags and the environment. */
export async function readSources(table: Table, fixed: Layer[], path?: string): Promise<Sources> {
  if (path === undefined) return { layers: fixed, reread: () => fixed };
  const { configLayer } = await import('./config-file.js');
  const file = { path, stamp: stampOf(path) };
  const first = configLayer(table, path);
  const layers = [...fixed, first];
  if (isPipe(path)) return { layers, reread: () => layers };
  let hadOptions = first.size > 0;
  const reread = (): Layer[] => {
    // Reading a pipe could block the whole process.
    if (isPipe(path)) throw usageError(`the config file ${path} is no longer an ordinary file`);
    const layer = configLayer(table, path);
    // Many tools empty a file before they write it, and a full disk leaves it so.
    if (layer.size === 0 && hadOptions) {
      throw usageError(`${path} is empty; to offer nothing, write "commands: {}" in it`);
    }
    hadOptions = layer.size > 0;
    return [...fixed, layer];
  };
  return { layers, file, reread };
}
