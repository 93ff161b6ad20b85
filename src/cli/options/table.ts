import { isObject } from '../../base/options.js';
import { plainKey } from '../../base/spelling.js';
import { usageError } from '../usage-error.js';
import { sameKey, unknownKey } from './keys.js';
import { type Kind, type Place, caution, wrong } from './kinds.js';

/**
 * One option. Its key in the table is also its key in a config file. The names of its flag and
 * environment variable are derived from that key.
 */
export interface Option<T = unknown> {
  help: string;
  kind: Kind<T>;
  /** The name of the flag's value in the help, such as FILE. Without it, the flag is a switch. */
  takes?: string;
  /** The flag's name, if it is not the key in kebab-case. */
  flag?: string;
  /** A letter that also names the flag. */
  short?: string;
  /** Other keys that a config file may use for it. */
  aliases?: readonly string[];
  /** The default, as a user would write it. */
  fallback?: string;
  repeats?: boolean;
  /**
   * True for an option that describes a single run. The environment and config files cannot set it.
   */
  flagOnly?: boolean;
  /**
   * The key of an option that sets the same thing in another way. If both are set, a flag wins over
   * the environment, and the environment wins over a file.
   */
  alternative?: string;
}

export type Table = Record<string, Option>;

export type Values<T extends Table> = {
  [K in keyof T]:
    ReturnType<T[K]['kind']> | (T[K] extends { fallback: string } ? never : undefined);
};

/** The values that one source, such as the environment, gives for each key. */
export type Layer = Map<string, { value: unknown; place: Place }>;

export function flagOf(key: string, { flag }: Option): string {
  return flag ?? key.replace(/\.|(?=[A-Z])/g, '-').toLowerCase();
}

export function variableOf(key: string, option: Option): string {
  return `BACKDIAL_${flagOf(key, option).replaceAll('-', '_').toUpperCase()}`;
}

export function layerOf(
  table: Table,
  lookUp: (key: string, option: Option) => [name: string, value: unknown],
): Layer {
  const layer: Layer = new Map();
  for (const [key, option] of Object.entries(table)) {
    const [name, value] = lookUp(key, option);
    if (value !== undefined) layer.set(key, { value, place: { name, folder: process.cwd() } });
  }
  return layer;
}

export function environmentLayer(table: Table, environment: NodeJS.ProcessEnv): Layer {
  return layerOf(table, (key, option) => {
    const name = variableOf(key, option);
    const value = environment[name]?.trim() ?? '';
    return [name, option.flagOnly || /^(|""|'')$/.test(value) ? undefined : value];
  });
}

/**
 * Makes a layer from a mapping, by matching its keys to the table. `placeOf` gives the place of a
 * key, and gets a nested key in dotted form.
 */
export function mappingLayer(
  table: Table,
  mapping: Record<string, unknown>,
  placeOf: (key: string) => Place,
): Layer {
  const options = Object.entries(table).filter(([, option]) => !option.flagOnly);
  const keys = options.map(([key]) => key);
  const keyFor = (written: string): string | undefined =>
    keys.find((key) => sameKey(key, written)) ??
    options.find(([key, option]) =>
      [flagOf(key, option), ...(option.aliases ?? [])].some((name) => sameKey(name, written)),
    )?.[0];

  const layer: Layer = new Map();
  const visit = (written: string, value: unknown): void => {
    const key = keyFor(written);
    const members = keys.filter((each) => plainKey(each.split('.')[0] ?? '') === plainKey(written));
    const place = placeOf(written);
    if (key) {
      if (layer.has(key)) throw wrong(place, `${key} is already set; keep one`);
      if (value !== null) layer.set(key, { value, place });
    } else if (members.length === 0) {
      throw wrong(place, unknownKey(written, keys));
    } else if (isObject(value)) {
      for (const [name, each] of Object.entries(value)) visit(`${written}.${name}`, each);
    } else if (value !== null) {
      throw wrong(place, `it is a group of keys; set ${members.join(' or ')}`);
    }
  };
  for (const [name, value] of Object.entries(mapping)) visit(name, value);
  return layer;
}

/**
 * Reads a value that may still be in quotes, because Docker's --env-file and cmd.exe do not remove
 * them. If the value is invalid with the quotes, they are dropped. Otherwise they stay part of the
 * value, and a warning is logged.
 */
function readQuoted(kind: Kind<unknown>, value: unknown, place: Place): unknown {
  const inner =
    typeof value === 'string' && /^("[^"]*"|'[^']*')$/.test(value) && value.slice(1, -1);
  if (!inner) return kind(value, place);
  let read: unknown;
  try {
    read = kind(value, place);
  } catch {
    return kind(inner, place);
  }
  if (read !== inner)
    caution(place, 'the quotes around it count as part of the value; remove them');
  return read;
}

function valueOf(key: string, option: Option, layers: Layer[], warn: Place['warn']): unknown {
  const { kind, alternative, fallback, repeats } = option;
  const values: unknown[] = [];
  for (const layer of layers) {
    const [own, other] = [layer.get(key), layer.get(alternative ?? '')];
    if (own && other) throw usageError(`${own.place.name} and ${other.place.name} clash; keep one`);
    if (other) break;
    if (!own) continue;
    const value = readQuoted(kind, own.value, { warn, ...own.place });
    // Named values from all layers are merged, so that one --command does not hide the commands of
    // the config file.
    if (!repeats || !isObject(value)) return value;
    values.unshift(value);
  }
  if (values.length > 0)
    return Object.fromEntries(values.flatMap((v) => Object.entries(v as object)));
  return fallback === undefined ? undefined : kind(fallback, { name: key, folder: process.cwd() });
}

/** Reads each option from the first of `layers` that has it. */
export function resolveOptions<T extends Table>(
  table: T,
  layers: Layer[],
  warn?: Place['warn'],
): Values<T> {
  const entries = Object.entries(table).map(([key, option]) => [
    key,
    valueOf(key, option, layers, warn),
  ]);
  return Object.fromEntries(entries) as Values<T>;
}
