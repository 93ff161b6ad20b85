import { isObject } from '../../base/options.js';
import { protocolError } from '../../mux/frame.js';

const ENTRY_TYPES = ['file', 'folder', 'link', 'other'] as const;

export type Operation = 'stat' | 'list' | 'read' | 'write' | 'mkdir';

/** One name in a folder. */
export interface Entry {
  name: string;
  type: (typeof ENTRY_TYPES)[number];
  size: number;
  /** The time of the last change, in ISO 8601. */
  modified: string;
}

export function toCount(value: unknown): number {
  if (Number.isSafeInteger(value) && (value as number) >= 0) return value as number;
  throw protocolError('it sent an impossible size');
}

/** Checks the form of an entry from a device. Its name may still be unsafe to use in a path. */
export function toEntry(value: unknown): Entry {
  const { name, type, size, modified } = isObject(value) ? value : {};
  const time = typeof modified === 'string' ? Date.parse(modified) : NaN;
  if (typeof name !== 'string' || name.length > 1024 || Number.isNaN(time)) {
    throw protocolError('it sent a malformed entry of a folder');
  }
  return {
    name,
    type: ENTRY_TYPES.find((known) => known === type) ?? 'other',
    size: toCount(size),
    modified: new Date(time).toISOString(),
  };
}
