// The bounds on the fields of an audit line. Operators choose much of what stands in them.
import { clip } from '../base/text.js';

const TEXT = 256;
/** Characters in one list: room for every tag that a device can have by default. */
const LIST = 16 * 1024;
/** The same, where the list is only what somebody asked for, and nothing has checked it. */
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

/** A field's value, cut short where it is too long. `checked` means that the server accepted it. */
export function bounded(value: unknown, checked: boolean): unknown {
  if (typeof value === 'string') return clip(value, TEXT);
  if (Array.isArray(value)) return boundedList(value, checked ? LIST : UNCHECKED_LIST);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, inner]) => [name, bounded(inner, checked)]),
  );
}

/** Whether the JSON of a line is so short that none of its fields needs a look. */
export function isShort(json: string): boolean {
  return json.length <= UNCHECKED_LIST;
}
