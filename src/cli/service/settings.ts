// Turns the flags, variables and config file of an install into the one config file of the service.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { stringify } from 'yaml';
import { isObject } from '../../base/options.js';
import type { ProgramSpec } from '../../device/program-spec.js';
import { configLayer } from '../options/config-file.js';
import { type Place, mapOf } from '../options/kinds.js';
import { type Layer, type Option, type Table, flagOf, resolveOptions } from '../options/table.js';
import { readBytes } from '../options/text-file.js';
import { canRead } from './account.js';
import type { Changes, Owner } from './changes.js';
import type { Service } from './init-system.js';
import { isLasting } from './program.js';

/** Options by key, as a config file holds them. */
export type Settings = Record<string, unknown>;

/** The keys that say who a device is. They outlive a new config file that leaves them out. */
const IDENTITY = /^(id|server|token|tokenFile|credentialFile|data|adminToken|adminTokenFile)$/;
/** The keys that name a file for the service to write. */
const OUTPUTS = ['credentialFile', 'audit'];

/** A command runs in the folder where it was written down, so one that needs that folder keeps it. */
function withFolder(written: unknown, spec: ProgramSpec, place: Place, home: string): unknown {
  const { run, cwd } = spec;
  const fields = isObject(written) ? written : { run: written };
  const needsFolder =
    'cwd' in fields ||
    run.some((word) => word !== '' && !isAbsolute(word) && existsSync(resolve(cwd, word))) ||
    (!/^(--|BACKDIAL_)/.test(place.name) && isLasting(cwd));
  return needsFolder && (cwd !== home || 'cwd' in fields) ? { ...fields, cwd } : written;
}

/** The entries of an option such as `--command`, merged from all layers as a start merges them. */
function entriesOf(key: string, option: Option, layers: Layer[], home: string): Settings {
  const merged = new Map<string, unknown>();
  for (const { value, place } of layers.toReversed().flatMap((layer) => layer.get(key) ?? [])) {
    const parsed = option.kind(value, place) as Settings;
    const entries = mapOf(option.takes ?? '', (each) => each)(value, place);
    for (const [name, written] of Object.entries(entries)) {
      const read = parsed[name];
      if (key === 'commands')
        merged.set(name, withFolder(written, read as ProgramSpec, place, home));
      // Text that has been parsed has its paths made absolute.
      else merged.set(name, typeof read === 'string' ? read : written);
    }
  }
  return Object.fromEntries(merged);
}

/** What the layers say, in a form that means the same in a file in the folder `home`. */
function flatten(table: Table, layers: Layer[], home: string): Settings {
  const values = resolveOptions(table, layers);
  const settings: Settings = {};
  for (const [key, option] of Object.entries(table)) {
    const given = layers.find((layer) => layer.has(key))?.get(key);
    const value = values[key];
    if (!given || value === undefined) continue;
    if (option.repeats && isObject(value)) settings[key] = entriesOf(key, option, layers, home);
    else settings[key] = /^(FILE|DIR|TOKEN)/.test(option.takes ?? '') ? value : given.value;
  }
  return settings;
}

function installedLayer(table: Table, path: string): Layer {
  return existsSync(path) ? configLayer(table, path) : (new Map() as Layer);
}

/** Adds the given layers to the installed config at `path`. A new config file takes its place. */
export function gatherSettings(
  table: Table,
  given: Layer[],
  hasConfig: boolean,
  path: string,
): Settings {
  const installed = [...installedLayer(table, path)];
  const kept = installed.filter(([key]) => !hasConfig || IDENTITY.test(key));
  return flatten(table, [...given, new Map(kept)], dirname(path));
}

/**
 * Writes the config to `path`, with each token in a file of its own. A file that it names is copied
 * beside it, unless the service can read it where it is. Returns true if anything changed.
 */
export async function saveSettings(
  { table, settings, path }: { table: Table; settings: Settings; path: string },
  { role, configFolder }: Service,
  account: Owner | undefined,
  changes: Changes,
): Promise<boolean> {
  const before = changes.made.length;
  // The account may read its config, but not change it. So a command cannot add another command.
  const owner = account && { uid: 0, gid: account.gid };
  const save = (file: string, content: Buffer | string): boolean =>
    changes.write(file, content, 0o640, owner);
  const tokenFile = join(configFolder, `${role}.token`);
  const saved: Settings = {};
  for (const [key, value] of Object.entries(settings)) {
    const option = table[key] as Option;
    saved[key] = value;
    if (typeof value !== 'string') continue;
    if (option.takes === 'TOKEN' && option.alternative) {
      save(tokenFile, `${value}\n`);
      Reflect.deleteProperty(saved, key);
      saved[option.alternative] = tokenFile;
    } else if (option.takes === 'FILE' && !OUTPUTS.includes(key) && existsSync(value)) {
      if (isLasting(value) && (await canRead(account, value))) continue;
      const name = `${role}-${flagOf(key, option)}.pem`;
      const copy = (saved[key] = option.alternative ? tokenFile : join(configFolder, name));
      if (!save(copy, readBytes(value, 'the file')) || copy === value) continue;
      changes.record(`  It is a copy of ${value}. When that changes, install again.`);
    }
  }
  // A file that already says the same is left as its owner wrote it, with its comments.
  const old = existsSync(path) ? readFileSync(path) : undefined;
  if (
    old &&
    isDeepStrictEqual(flatten(table, [installedLayer(table, path)], configFolder), saved)
  ) {
    save(path, old);
  } else {
    if (old) save(`${path}.previous`, old);
    save(path, stringify(saved, { lineWidth: 0 }));
  }
  return changes.made.length > before;
}
