// The facts that `backdial agent` reports: those of the machine, and then the owner's.
import { hostname, networkInterfaces, release, type, uptime } from 'node:os';
import { messageOf } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { type Facts, MAX_FACT_LENGTH, limitFacts } from '../../protocol/facts.js';
import * as kinds from '../options/kinds.js';

const MINUTE = 60_000;

/** As many whole addresses as fit, IPv4 first. They are sorted, so that the text is stable. */
function addresses(): string {
  const all = Object.values(networkInterfaces())
    .flatMap((list) => list ?? [])
    .filter(({ internal, address }) => !internal && !/^fe80:/i.test(address));
  const sorted = ['IPv4', 'IPv6'].flatMap((wanted) =>
    all.flatMap(({ family, address }) => (family === wanted ? [address] : [])).sort(),
  );
  const list = [...new Set(sorted)];
  while (list.join(', ').length > MAX_FACT_LENGTH) list.pop();
  return list.join(', ');
}

/** Rounded to a minute, because each reading differs slightly and would count as a change. */
function bootedAt(): string {
  return new Date(Math.round((Date.now() - uptime() * 1000) / MINUTE) * MINUTE).toISOString();
}

const READERS: Record<string, () => string> = {
  hostname,
  os: () => `${type().replace('Windows_NT', 'Windows')} ${release()}`,
  arch: () => process.arch,
  addresses,
  bootedAt,
};

/** Reads the machine's facts now, and adds the owner's, which replace any of the same name. */
export function gatherFacts(own: Facts = {}, warn?: (message: string) => void): Facts {
  const machine = Object.entries(READERS).flatMap(([name, read]): [string, string][] => {
    try {
      const value = read();
      return value ? [[name, value]] : [];
    } catch {
      // A sandbox may forbid the system call, as Android does for the list of interfaces.
      return [];
    }
  });
  return limitFacts({ ...Object.fromEntries(machine), ...own }, warn);
}

const oneFact = kinds.mapOf('NAME=VALUE, as in site=lisbon', kinds.text);

/** Parses the owner's facts. A bad one gives only a warning, so that the device still links. */
export const ownFacts: kinds.Kind<Facts> = (value, place) => {
  const written: unknown[] = typeof value === 'string' ? value.trim().split('\n') : [value].flat();
  const items = written.flatMap((item) =>
    isObject(item) ? Object.entries(item).map(([name, each]) => ({ [name]: each })) : [item],
  );
  const entries = items.flatMap((item) => {
    try {
      return Object.entries(oneFact(item, place));
    } catch (error) {
      place.warn?.(`${messageOf(error)}; this fact is left out`);
      return [];
    }
  });
  const facts = Object.fromEntries(entries);
  gatherFacts(facts, (message) => kinds.caution(place, message));
  return facts;
};
