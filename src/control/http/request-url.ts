import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { pathOf } from '../../protocol/http.js';

/** Decodes one part of a path. */
export function decodeSegment(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    const message = `${quote(segment)} in the path is not percent-encoded UTF-8; write % as %25`;
    throw new BackdialError('INVALID_INPUT', message);
  }
}

export function searchOf(url = ''): URLSearchParams {
  return new URLSearchParams(url.slice(pathOf(url).length));
}
