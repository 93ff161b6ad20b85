import { isObject } from '../../base/options.js';
import { plainKey } from '../../base/spelling.js';
import { usageError } from '../usage-error.js';
import { sameKey, unknownKey } from './keys.js';
import { type Kind, type Place, caution, wrong } from './kinds.js';

/** One option. Its key in the table is its key in a config file, and gives its flag and variable. */
export interface Option<T = unknown> {
  help: string;
  kind: Kind<T>;
  /** What the flag takes, as in FILE. Without it, the flag is a switch. */
  takes?: string;
  /** The flag, where that is not the key in kebab-case. */
  flag?: string;
  /** Other keys that a config file may use for it. */
  aliases?: readonly string[];
  /** The default, as a user would write it. */
  fallback?: string;
  repeats?: boolean;
  /** It says what this one run does, so neither the environment nor a file may set it. */
  flagOnly?: boolean;
  /** The key of an option that gives the same thing another way. The nearer of the two wins. */
  rival?: string;
}

export type Table = Record<string, Option>;

export type Values<T extends Table> = {
  [K in keyof T]:
    ReturnType<T[K]['kind']> | (T[K] extends { fallback: string } ? never : undefined);
};

/** What one source, such as the environment, says of each key. */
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

/** Matches a mapping to a table. `placeOf` names a key of the mapping, dotted where it is nested. */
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
 * Reads a value that may still have its quotes, which Docker's --env-file and cmd.exe leave on.
 * They are dropped if the value is wrong with them. Otherwise they are part of it, with a warning.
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
  const { kind, rival, fallback, repeats } = option;
  const values: unknown[] = [];
  for (const layer of layers) {
    const [own, other] = [layer.get(key), layer.get(rival ?? '')];
    if (own && other) throw usageError(`${own.place.name} and ${other.place.name} clash; keep one`);
    if (other) break;
    if (!own) continue;
    const value = readQuoted(kind, own.value, { warn, ...own.place });
    // Named values add up, so that one --command does not hide those of the config file.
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
