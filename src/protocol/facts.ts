// Facts are what a device says about itself. Both ends apply the limits in this file.
import { isObject } from '../base/options.js';
import { printable, quote } from '../base/text.js';

export type Facts = Record<string, string>;

/** Holds the facts as JSON in base64url, which no proxy has a reason to change or refuse. */
export const FACTS_HEADER = 'Backdial-Facts';
export const MAX_FACT_LENGTH = 256;
const MAX_FACTS = 32;
/** The most bytes of JSON. The header is then half of the 8 KiB that nginx allows for a line. */
const MAX_BYTES = 3072;
const MAX_HEADER = (MAX_BYTES / 3) * 4;
const NAME = /^[a-z][\w.-]{0,63}$/i;

/** Escapes control characters, and cuts the text without leaving half of a character. */
function cleanValue(value: string): string {
  return printable(value)
    .slice(0, MAX_FACT_LENGTH)
    .replace(/\p{Surrogate}/gu, '\ufffd');
}

/** Keeps the facts that fit the limits, in order. `warn` is told of each one that does not. */
export function limitFacts(given: unknown, warn?: (message: string) => void): Facts {
  if (!isObject(given) || Symbol.iterator in given || given instanceof Promise) {
    warn?.('no facts are reported, because they must be a plain object of names and strings');
    return {};
  }
  const kept: [string, string][] = [];
  // The opening brace. Each entry adds a colon, and a comma or the closing brace.
  let bytes = 1;
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined) continue;
    const leaveOut = (why: string): void => warn?.(`the fact ${quote(name)} is left out: ${why}`);
    if (!NAME.test(name)) {
      leaveOut('a name is a letter, then up to 63 letters, digits, dots, dashes or underscores');
    } else if (typeof value !== 'string') {
      leaveOut('its value must be a string');
    } else if (kept.length === MAX_FACTS) {
      leaveOut(`a device may have ${MAX_FACTS} facts`);
    } else {
      const text = cleanValue(value);
      const size = name.length + 4 + Buffer.byteLength(JSON.stringify(text));
      if (bytes + size > MAX_BYTES) {
        leaveOut(`all facts together may take ${MAX_BYTES} bytes`);
        continue;
      }
      if (warn && printable(value).length > MAX_FACT_LENGTH) {
        warn(`the fact ${quote(name)} is cut to ${MAX_FACT_LENGTH} characters`);
      }
      bytes += size;
      kept.push([name, text]);
    }
  }
  return Object.fromEntries(kept);
}

/** The header for facts that `limitFacts` has returned. It is undefined if there are none. */
export function formatFacts(facts: Facts): string | undefined {
  if (Object.keys(facts).length === 0) return undefined;
  return Buffer.from(JSON.stringify(facts)).toString('base64url');
}

/** Reads the header. An unreadable one counts as no facts, so that the device can still link. */
export function parseFacts(header: unknown): Facts | undefined {
  if (typeof header !== 'string' || header.length > MAX_HEADER) return undefined;
  try {
    const facts = limitFacts(JSON.parse(Buffer.from(header, 'base64url').toString()));
    return Object.keys(facts).length > 0 ? facts : undefined;
  } catch {
    return undefined;
  }
}

/** The approximate memory that facts take, in bytes. */
export function weightOfFacts(facts: Facts = {}): number {
  let weight = 0;
  for (const [name, value] of Object.entries(facts)) weight += name.length + value.length + 8;
  return weight;
}
