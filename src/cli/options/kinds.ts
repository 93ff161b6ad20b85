import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { parseTcpAddress } from '../../base/address.js';
import { messageOf } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { printable, quote } from '../../base/text.js';
import { usageError } from '../usage-error.js';
import { cleanToken } from './text-file.js';

/** Where a value was written. */
export interface Place {
  /** For messages: `--listen`, `BACKDIAL_LISTEN` or `server.yaml: listen`. */
  name: string;
  /** The folder that relative paths are resolved against. */
  folder: string;
  /** Reports a value that is valid, but may not be what the user meant. */
  warn?: (message: string) => void;
}

/** Parses one kind of value. Every scalar arrives as text, whether from a flag or from a file. */
export type Kind<T> = (value: unknown, place: Place) => T;

const EMPTY = 'it is empty; give it a value, or leave it out';

export function wrong(place: Place, message: string): Error {
  return usageError(`${place.name}: ${message}`);
}

export function caution(place: Place, message: string): void {
  place.warn?.(`${place.name}: ${message}`);
}

export function inside(place: Place, key: string): Place {
  return {
    ...place,
    name: `${place.name}${place.name.startsWith('--') ? ' ' : '.'}${printable(key)}`,
  };
}

export const text: Kind<string> = (value, place) => {
  if (typeof value !== 'string') {
    throw wrong(place, 'write one value here, in quotes if it has a colon or brackets');
  }
  if (value.trim() === '') throw wrong(place, EMPTY);
  return value.trim();
};

/**
 * Makes a `Kind` from a text parser. If the parser throws, the error names where the value was
 * written.
 */
export function parsedBy<T>(parse: (text: string, place: Place) => T): Kind<T> {
  return (value, place) => {
    const written = text(value, place);
    try {
      return parse(written, place);
    } catch (error) {
      throw wrong(place, messageOf(error));
    }
  };
}

export const token: Kind<string> = (value, place) => {
  const written = cleanToken(text(value, place), place.name);
  if (!existsSync(resolve(place.folder, written))) return written;
  throw wrong(
    place,
    'it is the name of a file; give what the file holds, or use a flag such as --token-file',
  );
};

export const path: Kind<string> = (value, place) =>
  resolve(place.folder, text(value, place).replace(/^~(?=$|[/\\])/, homedir));

/**
 * Parses a listen address. `:9090` gets a warning, because many other programs read it as all
 * interfaces.
 */
export const listenAddress = parsedBy((written, place) => {
  const address = parseTcpAddress(written);
  if (written.startsWith(':')) {
    const remedy = `write 0.0.0.0${written} for all interfaces, or 127.0.0.1${written}`;
    caution(place, `${quote(written)} listens on loopback only; ${remedy}`);
  }
  return address;
});

export const toggle = parsedBy((written): boolean => {
  if (/^(true|yes|on|1)$/i.test(written)) return true;
  if (/^(false|no|off|0)$/i.test(written)) return false;
  throw usageError(`${quote(written)} is not true or false`);
});

export function oneOf<const T extends string>(...choices: T[]): Kind<T> {
  return parsedBy((written) => {
    const choice = choices.find((each) => each === written.toLowerCase());
    if (choice) return choice;
    throw usageError(`${quote(written)} is not one of ${choices.join(', ')}`);
  });
}

/** Parses a list, or one string whose items are separated by commas or line breaks. */
export function listOf<T>(kind: Kind<T>, separator = /[,\n]/): Kind<T[]> {
  return (value, place) =>
    [value].flat().flatMap((written) => {
      const items = text(written, place)
        .split(separator)
        .filter((item) => item.trim() !== '');
      // An empty list is an error. Otherwise "$A,$B" with both variables unset would mean no
      // filter, which selects every device.
      if (items.length === 0) throw wrong(place, EMPTY);
      return items.map((item) => kind(item, place));
    });
}

function splitPair(line: string, place: Place, form: string): [string, string] {
  // Only a header may use a colon after its name. In other entries, a colon is part of the value.
  const [, name, value] =
    (form.includes(':') ? /^(.+?)[:=](.*)$/s : /^(.+?)=(.*)$/s).exec(line) ?? [];
  if (name === undefined || value === undefined) throw wrong(place, `write it as ${form}`);
  return [name.trim(), value];
}

/**
 * Parses named values: a mapping in a config file, or else one entry per line, written as `form`.
 */
export function mapOf<T>(
  form: string,
  kind: (value: unknown, place: Place, name: string) => T,
): Kind<Record<string, T>> {
  return (value, place) => {
    const written = typeof value === 'string' ? value.trim().split('\n') : [value].flat();
    const entries = written.flatMap((item) =>
      isObject(item) ? Object.entries(item) : [splitPair(text(item, place), place, form)],
    );
    const found = new Map<string, T>();
    for (const [name, each] of entries) {
      if (found.has(name)) throw wrong(place, `${quote(name)} is given twice; keep one`);
      found.set(name, kind(each, inside(place, name), name));
    }
    return Object.fromEntries(found);
  };
}
