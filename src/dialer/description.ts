import { MAX_DELAY, isObject } from '../base/options.js';
import { clip } from '../base/text.js';
import type { Description } from './commands.js';

/** How long to wait for a device's description before going on without it. */
export const DESCRIBE_TIMEOUT = 5000;

const MAX_ENTRIES = 1000;
const MAX_TEXT = 1000;

function named(list: unknown): (Record<string, unknown> & { name: string })[] {
  return (Array.isArray(list) ? list : [])
    .filter(isObject)
    .slice(0, MAX_ENTRIES)
    .flatMap(({ name, ...rest }) =>
      typeof name === 'string' && name.length <= MAX_TEXT ? [{ ...rest, name }] : [],
    );
}

/** Validates the description that a device sent, and keeps only its well-formed parts. */
export function toDescription(value: unknown): Description {
  const { commands, services, folders } = isObject(value) ? value : {};
  return {
    commands: named(commands).map(({ name, description, streaming, timeout, terminal }) => ({
      name,
      ...(typeof description === 'string' ? { description: clip(description, MAX_TEXT) } : {}),
      streaming: streaming === true,
      ...(terminal === true ? { terminal } : {}),
      ...(typeof timeout === 'number' && timeout > 0
        ? { timeout: Math.min(Math.ceil(timeout), MAX_DELAY) }
        : {}),
    })),
    services: named(services).map(({ name, protocol }) => ({
      name,
      ...(protocol === 'udp' && { protocol }),
    })),
    ...(folders !== undefined && {
      folders: named(folders).map(({ name, writable }) => ({ name, writable: writable === true })),
    }),
  };
}
