import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf, systemCode } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { FORM } from '../../base/packaging.js';
import type { Commands } from '../../dialer/commands.js';
import { importFile } from '../internals.js';
import { readBytes } from '../options/text-file.js';
import { usageError } from '../usage-error.js';
import { provideBuiltInModule } from './built-in-module.js';

function isHandler(value: unknown): boolean {
  return (
    typeof value === 'function' ||
    (isObject(value) && typeof (value.run ?? value.duplex) === 'function')
  );
}

type Exports = Record<string, unknown>;

/** The last version of each module that loaded, by the path that the user gave. */
const loaded = new Map<string, { file: string; source: Buffer; exported: Exports }>();
/** The files that have been imported, whether or not that succeeded. */
const imported = new Set<string>();
let reimports = 0;

/** Imports a module as it is now. One that has not changed is not run again, and keeps its state. */
async function importCurrent(path: string, source: Buffer): Promise<Exports> {
  // Node remembers where a symbolic link led, so links are followed here.
  const file = realpathSync(path);
  const last = loaded.get(path);
  if (last?.file === file && last.source.equals(source)) return last.exported;
  const url = pathToFileURL(file);
  if (imported.has(file)) {
    // Node keeps an ES module, or its failure, by URL, and a CommonJS module by file name.
    url.search = `reload=${++reimports}`;
    Reflect.deleteProperty(createRequire(file).cache, file);
  }
  imported.add(file);
  const exported = (await importFile(url)) as Exports;
  loaded.set(path, { file, source, exported });
  return exported;
}

/** Loads a module's handlers: its default export, its `commands`, or else its named exports. */
export async function loadHandlers(path: string): Promise<Commands> {
  const source = readBytes(path, 'the --commands file');
  if (FORM !== 'package') provideBuiltInModule();
  let exported: Exports;
  try {
    exported = await importCurrent(path, source);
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
