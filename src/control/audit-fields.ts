// Limits the size of the fields in an audit line, because operators choose much of their content.
import { clip } from '../base/text.js';

const TEXT = 256;
/** The most characters in one list. It fits all the tags that a device can have by default. */
const LIST = 16 * 1024;
/** The lower limit for a list that comes from a request and has not been validated. */
const UNCHECKED_LIST = 512;

function boundedList(list: readonly unknown[], room: number): string[] {
  const kept: string[] = [];
  let left = room;
  for (const item of list) {
    const text = clip(String(item), TEXT);
    left -= text.length + 3;
    if (left < 0) return [...kept, `... and ${list.length - kept.length} more`];
    kept.push(text);
  }
  return kept;
}

/**
 * Truncates a field's value if it is too long. `checked` means that the server accepted the value.
 */
export function bounded(value: unknown, checked: boolean): unknown {
  if (typeof value === 'string') return clip(value, TEXT);
  if (Array.isArray(value)) return boundedList(value, checked ? LIST : UNCHECKED_LIST);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, inner]) => [name, bounded(inner, checked)]),
  );
}

/** Whether a line is so short that none of its fields can be over a limit. */
export function isShort(json: string): boolean {
  return json.length <= UNCHECKED_LIST;
}
