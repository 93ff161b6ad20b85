import { validateHeaderName, validateHeaderValue } from 'node:http';
import { BackdialError } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { quote } from '../../base/text.js';

export function checkHeader(name: string, value: string): void {
  try {
    validateHeaderName(name);
    validateHeaderValue(name, value);
  } catch (cause) {
    const rule = 'a name is one word, and a value is one line of Latin-1 text';
    throw new BackdialError('INVALID_OPTION', `cannot send the header ${quote(name)}: ${rule}`, {
      cause,
    });
  }
}

export function checkHeaders(headers: unknown = {}): Record<string, string> {
  // Spreading a Map or a Headers would give an empty object. The error does not show the value,
  // because it may contain a secret.
  if (!isObject(headers) || Symbol.iterator in headers) {
    throw new BackdialError('INVALID_OPTION', 'headers must be a plain object of names and values');
  }
  for (const [name, value] of Object.entries(headers)) checkHeader(name, value as string);
  return headers as Record<string, string>;
}

export function authorization(token: unknown = ''): Record<string, string> {
  if (typeof token !== 'string') {
    const message = 'token must be a string, or a function that gives one; read a file as utf8';
    throw new BackdialError('INVALID_OPTION', message);
  }
  return token.trim() ? checkHeaders({ Authorization: `Bearer ${token.trim()}` }) : {};
}
