import { readFileSync } from 'node:fs';
import { describeFileError, usageError } from '../usage-error.js';

function encodingOf([first, second]: Buffer): string {
  // Without a byte-order mark, UTF-16 is recognised by the zero byte in its first character, which
  // is assumed to be ASCII.
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}

/** Decodes text in the encodings that editors and shells use. `what` names the source in errors. */
export function decodeText(bytes: Buffer, what: string): string {
  const remedy = 'save it as UTF-8';
  let text: string;
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch (cause) {
    const lines = bytes.toString().split(/\r\n?|\n/);
    const line = lines.findIndex((each) => each.includes('\ufffd')) + 1 || lines.length;
    throw usageError(`${what} is not UTF-8 or UTF-16 at line ${line}; ${remedy}`, cause);
  }
  if (text.includes('\0')) throw usageError(`${what} is not UTF-8 or UTF-16 text; ${remedy}`);
  // Some tools add a second byte-order mark, and DOS ends a file with Ctrl-Z.
  const bare = text.replace(/^\ufeff+/, '').replace(/\r\n?/g, '\n');
  return bare.endsWith('\x1a') ? bare.slice(0, -1) : bare;
}

/** `role` says what the file is for, as in "the token file". */
export function readBytes(path: string, role: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw usageError(`cannot read ${role} ${path}: ${describeFileError(cause)}`, cause);
  }
}

export function readText(path: string, role: string): string {
  return decodeText(readBytes(path, role), `${role} ${path}`);
}

export function readPem(
  path: string,
  role: string,
  holds: 'certificate' | 'private key' = 'certificate',
): string {
  const bytes = readBytes(path, role);
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  if (!text.includes('-----BEGIN ')) {
    throw usageError(`${role} ${path} is not PEM: it must have a line that starts with -----BEGIN`);
  }
  if (text.includes(`${holds.toUpperCase()}-----`)) return text;
  throw usageError(`${role} ${path} holds no ${holds}; check that the files are not swapped`);
}

/** Removes the spaces and quotes around a token. Its errors never include the token. */
export function cleanToken(text: string, what: string): string {
  const token = text.trim().replace(/^(["'])(.*)\1$/, '$2');
  if (/^[!-~]+$/.test(token)) return token;
  const fault = token ? 'has spaces, several lines or characters outside ASCII' : 'is empty';
  throw usageError(`${what} ${fault}; it must hold the token alone`);
}

export function readToken(path: string): string {
  return cleanToken(readText(path, 'the token file'), `the token file ${path}`);
}
