import { DEFAULT_LIMITS, type Limits } from '../../base/limits.js';
import { quote } from '../../base/text.js';
import { usageError } from '../usage-error.js';
import { sameKey, unknownKey } from './keys.js';
import { type Kind, caution, mapOf, parsedBy, text, wrong } from './kinds.js';

const TIME_UNITS: readonly (readonly [RegExp, number])[] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hrs?|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 604_800_000],
  [/^(mos?|months?)$/, 30 * 86_400_000],
  [/^(y|yrs?|years?)$/, 365 * 86_400_000],
];

const UNLIMITED = /^(none|never|infinity)$/i;

/** Reads 500ms, 30s or 1h30m as milliseconds. Anything else gives NaN. */
function withUnits(written: string): number {
  let total = 0;
  const part = /(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/gy;
  const rest = written.toLowerCase().replace(part, (_, amount: string, unit: string) => {
    total += Number(amount) * (TIME_UNITS.find(([names]) => names.test(unit))?.[1] ?? NaN);
    return '';
  });
  // In floating point, 1.1 times 1000 is slightly more than 1100. Remove that error before rounding
  // up.
  return rest === '' ? Math.ceil(Number(total.toPrecision(15))) : NaN;
}

/**
 * Parses a duration into milliseconds. A number with no unit is milliseconds too. One below 100 is
 * refused, because the user may well have meant seconds.
 */
export const duration = parsedBy((written, place): number => {
  if (UNLIMITED.test(written)) return Infinity;
  const bare = /^\d+(\.0)?$/.test(written);
  const milliseconds = bare ? Number(written) : withUnits(written);
  if (bare && milliseconds > 0 && milliseconds < 100) {
    throw usageError(
      `${quote(written)} is missing its unit; write ${milliseconds}s or ${milliseconds}ms`,
    );
  }
  if (bare && milliseconds > 0) {
    const remedy = `write ${milliseconds}s for seconds, or ${milliseconds}ms`;
    caution(place, `${quote(written)} has no unit, so it is in milliseconds; ${remedy}`);
  }
  if (!Number.isNaN(milliseconds)) return milliseconds;
  throw usageError(`${quote(written)} is not a duration; write it like 500ms, 30s, 5m or 1h30m`);
});

export const positiveDuration: Kind<number> = (value, place) => {
  const milliseconds = duration(value, place);
  if (milliseconds > 0) return milliseconds;
  throw wrong(place, 'it must be above 0; write "none" for no limit');
};

/** Milliseconds from now, given as a duration, a date or `never`. A date with no zone is in UTC. */
export const lifetime = parsedBy((written, place): number => {
  if (UNLIMITED.test(written)) return Infinity;
  // The user may mean months by a capital M, by a value up to 12m, or by an m that follows years.
  const [, amount] =
    /([\d.]+)\s*M(?![a-zA-Z])/.exec(written) ??
    /^(\d|1[0-2])\s*m$/.exec(written) ??
    /y\s*(\d+)\s*m$/i.exec(written) ??
    [];
  if (amount) {
    const remedy = `write ${amount}mo for months, or ${amount}min`;
    caution(place, `${quote(written)} counts ${amount} minutes; ${remedy}`);
  }
  const [, day, clock, zone = 'Z'] =
    /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:[\d:.]+)(Z|[+-]\d\d:\d\d)?)?$/i.exec(written) ?? [];
  const time = new Date(
    day ? `${day}T${clock ?? '00:00'}${zone}` : Date.now() + withUnits(written),
  );
  // Date accepts February 30 as a day in March, so check that the day is unchanged.
  if (Number.isNaN(time.getTime()) || (day && !new Date(day).toISOString().startsWith(day))) {
    throw usageError(
      `${quote(written)} is not a time; write it like 12h, 30d, 6mo, 1y, 2030-01-31 or never`,
    );
  }
  const left = day ? time.getTime() - Date.now() : withUnits(written);
  if (left > 0) return left;
  throw usageError(`${quote(written)} is past; give a later time`);
});

/** Parses a size into bytes. MB is 1,000,000 bytes, while MiB and M are 1,048,576. */
export const size = parsedBy((written, place): number => {
  const [, amount, prefix, suffix] =
    /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(ib?|b)?|b|bytes)?$/.exec(written.toLowerCase()) ?? [];
  const power = prefix ? 'kmgt'.indexOf(prefix) + 1 : 0;
  const bytes = Number(amount) * (suffix === 'b' ? 1000 : 1024) ** power;
  if (bytes > Number.MAX_SAFE_INTEGER) throw usageError(`${quote(written)} is too large a size`);
  if (bytes >= 1 && bytes <= 512 && /^\d+$/.test(written)) {
    caution(
      place,
      `${quote(written)} has no unit, so it is in bytes; write ${bytes}MiB or ${bytes}B`,
    );
  }
  if (bytes >= 1 && (prefix || !/\.(?!0$)/.test(written))) return Math.round(bytes);
  throw usageError(`${quote(written)} is not a size above 0; write it like 4096, 64KiB or 16MiB`);
});

export const count = parsedBy((written): number => {
  const number = /^\d+(_\d+)*(\.0)?$/.test(written) ? Number(written.replaceAll('_', '')) : 0;
  if (number >= 1 && Number.isSafeInteger(number)) return number;
  throw usageError(`${quote(written)} is not a whole number above 0; write it in digits alone`);
});

export const zeroOrMore: Kind<number> = (value, place) => (value === '0' ? 0 : count(value, place));

const LIMIT_NAMES = Object.keys(DEFAULT_LIMITS);

const limitEntries = mapOf('NAME=VALUE', (value, place, written): [string, number] => {
  const name = LIMIT_NAMES.find((each) => sameKey(each, written));
  if (!name) throw wrong(place, unknownKey(written, LIMIT_NAMES));
  const kind = name.endsWith('Bytes')
    ? size
    : /(Timeout|Retention)$/.test(name)
      ? positiveDuration
      : count;
  return [name, kind(text(value, place), place)];
});

export const limits: Kind<Partial<Limits>> = (value, place) =>
  Object.fromEntries(Object.values(limitEntries(value, place)));
