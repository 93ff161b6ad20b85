import { quote } from '../../base/text.js';
import * as kinds from '../options/kinds.js';

const ACCESS = /:(rw|ro)$/i;

/** Reads `PATH` or `PATH:rw`, and gives it back with the path made absolute. */
export function folderText(value: unknown, place: kinds.Place, name: string): string {
  // The name stands between a colon and a slash in `kiosk-1:logs/app.log`.
  if (!/^\w[\w.-]*$/.test(name)) {
    throw kinds.wrong(place, `${quote(name)} is not a name of letters, digits, dots and dashes`);
  }
  const { path, writable } = folderSpec(kinds.text(value, place));
  return kinds.path(path, place) + (writable ? ':rw' : '');
}

export function folderSpec(text: string): { path: string; writable: boolean } {
  return { path: text.replace(ACCESS, ''), writable: /:rw$/i.test(text) };
}
