// Explains why a program did not start. The system's error code is often misleading: ENOENT may
// mean a missing interpreter or working folder.
import { accessSync, closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { attempt } from '../base/attempt.js';
import { messageOf, systemCode } from '../base/errors.js';
import { quote } from '../base/text.js';

export const isFile = (path: string): boolean => attempt(() => statSync(path).isFile()) === true;
export const isFolder = (path: string): boolean =>
  attempt(() => statSync(path).isDirectory()) === true;

function interpreterOf(path: string): string | undefined {
  const file = openSync(path, 'r');
  try {
    const head = Buffer.alloc(256);
    return /^#![ \t]*([^ \t\n]+)/.exec(head.toString('utf8', 0, readSync(file, head)))?.[1];
  } finally {
    closeSync(file);
  }
}

function placesOf(program: string, cwd: string, searchPath: string): string[] {
  const folders = program.includes('/') ? [''] : searchPath.split(delimiter);
  return folders.map((folder) => resolve(cwd, folder, program));
}

function isExecutable(path: string): boolean {
  return isFile(path) && attempt(() => (accessSync(path, constants.X_OK), true)) === true;
}

/** The error code that starting a program would give on Unix, as far as its files show. */
export function expectedCode(program: string, cwd: string, searchPath: string): string | undefined {
  if (!isFolder(`${cwd}/.`)) return 'EACCES';
  const places = placesOf(program, cwd, searchPath);
  const path = places.find(isExecutable);
  if (!path) return places.some((each) => isFile(each) || isFolder(each)) ? 'EACCES' : 'ENOENT';
  const interpreter = attempt(() => interpreterOf(path));
  return interpreter && !isFile(resolve(cwd, interpreter)) ? 'ENOENT' : undefined;
}

function whatIsMissing(program: string, cwd: string, searchPath: string): string {
  const path = placesOf(program, cwd, searchPath).find(isFile);
  if (!path) {
    return 'there is no such program on the device; check its name, and the PATH of the agent';
  }
  const interpreter = attempt(() => interpreterOf(path));
  if (interpreter?.endsWith('\r')) return 'it has Windows line endings (CRLF); save it with LF';
  if (interpreter) return `its interpreter ${quote(interpreter)} is missing; check its first line`;
  return 'the file is there, but it is not built for this system';
}

export function startFailure(
  cause: unknown,
  program: string,
  cwd: string,
  searchPath: string,
): string {
  const code = systemCode(cause);
  if (!isFolder(cwd)) return 'the folder that it runs in (cwd) is missing';
  if (code === 'ENOENT') return whatIsMissing(program, cwd, searchPath);
  if (code === 'EACCES') {
    if (!isFolder(`${cwd}/.`)) return 'the agent may not enter the folder that it runs in (cwd)';
    if (isFolder(resolve(cwd, program))) return 'it is a folder';
    return 'permission denied; make it executable';
  }
  if (code === 'EFTYPE') return 'it is not a program; name its interpreter first';
  const meaning = getSystemErrorMap().get((cause as { errno?: number }).errno ?? 0)?.[1];
  return meaning && code ? `${meaning} (${code})` : messageOf(cause);
}
