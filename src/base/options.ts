import { inspect } from 'node:util';
import { BackdialError } from './errors.js';
import { clip, printable } from './text.js';

/** The longest delay that Node's timers accept. */
export const MAX_DELAY = 2 ** 31 - 1;

export function invalidOption(name: string, expected: string, value: unknown): BackdialError {
  const shown = inspect(value, { depth: 0, maxStringLength: 80, breakLength: Infinity });
  return new BackdialError(
    'INVALID_OPTION',
    `${name} must be ${expected}, not ${printable(clip(shown, 100))}`,
  );
}

export function checkDuration(name: string, value: unknown, least = 0): number {
  if (typeof value === 'number' && value >= least) return value;
  throw invalidOption(name, `a number of milliseconds, ${least} or more`, value);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw invalidOption(name, 'a function', value);
}

export function checkObject(name: string, value: unknown, expected = 'an object'): void {
  if (!isObject(value)) throw invalidOption(name, expected, value);
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isStringList(value: unknown): value is string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}

/** Merges options over their defaults. Each must be a positive number, under a known key. */
export function withDefaults<T extends { [K in keyof T]: number }>(
  group: string,
  defaults: T,
  given: Partial<T> = {},
): T {
  if (!isObject(given)) throw invalidOption(group, 'an object', given);
  const result: Record<string, number> = { ...defaults };
  for (const [key, value] of Object.entries<unknown>(given)) {
    if (!Object.hasOwn(defaults, key)) {
      throw invalidOption(`a key of ${group}`, `one of ${Object.keys(defaults).join(', ')}`, key);
    }
    if (value === undefined) continue;
    if (typeof value !== 'number' || !(value > 0)) {
      throw invalidOption(`${group}.${key}`, 'a number above 0', value);
    }
    result[key] = value;
  }
  return result as T;
}
