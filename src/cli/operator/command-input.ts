import { buffer } from 'node:stream/consumers';
import { addAbortSignal } from 'node:stream';
import { messageOf } from '../../base/errors.js';
import { decodeText } from '../options/text-file.js';
import { usageError } from '../usage-error.js';
import type { Body } from './api.js';

/** Reads a command's input from its argument, or from standard input if the argument is `-`. */
export async function readInput(
  word: string | undefined,
  asBytes: boolean | undefined,
  signal: AbortSignal,
): Promise<Body | undefined> {
  if (word === undefined && !asBytes) return undefined;
  const piped = word === undefined || word === '-';
  const bytes = piped ? await buffer(addAbortSignal(signal, process.stdin)) : Buffer.from(word);
  if (asBytes) return { type: 'application/octet-stream', bytes };
  try {
    const text = decodeText(bytes, 'it').trim();
    if (text !== '') JSON.parse(text);
    return { type: 'application/json', bytes: Buffer.from(text) };
  } catch (cause) {
    const reason = messageOf(cause).replace(/(, \.*"|;).*/s, '');
    const remedy = `write it like '{"key":"value"}' or '"text"', or add --bytes to send it as it is`;
    throw usageError(`the input is not JSON (${reason}); ${remedy}`, cause);
  }
}
