import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf, systemCode } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import type { Commands } from '../../dialer/commands.js';
import { readBytes } from '../options/text-file.js';
import { usageError } from '../usage-error.js';

function isHandler(value: unknown): boolean {
  return typeof value === 'function' || (isObject(value) && typeof value.run === 'function');
}

/** Loads a module's handlers: its default export, its `commands`, or else its named exports. */
export async function loadHandlers(path: string): Promise<Commands> {
  readBytes(path, 'the --commands file');
  let exported: Record<string, unknown>;
  try {
    exported = (await import(pathToFileURL(path).href)) as Record<string, unknown>;
  } catch (cause) {
    const remedy =
      systemCode(cause) === 'ERR_MODULE_NOT_FOUND'
        ? `check the import, or add the package with "npm install" in ${dirname(path)}`
        : 'run it with node to see where';
    throw usageError(`cannot load ${path}: ${messageOf(cause)}; ${remedy}`, cause);
  }
  const table = [exported.default, exported.commands].find(isObject);
  const named = Object.entries(exported).filter(
    ([k, value]) => k !== 'default' && isHandler(value),
  );
  const entries = table ? Object.entries(table) : named;
  const [unfit] = entries.find(([, value]) => !isHandler(value)) ?? [];
  if (unfit !== undefined) throw usageError(`${path}: ${unfit} must be a function, or { run }`);
  if (entries.length > 0) return Object.fromEntries(entries) as Commands;
  throw usageError(
    `${path} exports no commands; write export default { name: async (input) => ... }`,
  );
}
