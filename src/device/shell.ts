// The program that --shell declares.
import { homedir, userInfo } from 'node:os';
import { isAbsolute, parse } from 'node:path';
import { attempt } from '../base/attempt.js';
import { systemProgram } from './batch-file.js';
import type { ProgramSpec } from './program-spec.js';
import { isFile, isFolder } from './start-failure.js';

/** The account of a service often has a shell that only refuses logins, so that one is skipped. */
function loginShell(): string {
  const choices = [process.env.SHELL, attempt(() => userInfo().shell), '/bin/bash'];
  const usable = (path: string | null | undefined): boolean =>
    !!path && isAbsolute(path) && !/\/(nologin|false|true)$/.test(path) && isFile(path);
  return choices.find(usable) ?? '/bin/sh';
}

/** The login shell of the agent's user, in that user's home folder. */
export function shellProgram(): ProgramSpec {
  const home = attempt(homedir);
  const run = process.platform === 'win32' ? [systemProgram('cmd.exe')] : [loginShell(), '-l'];
  return {
    run,
    cwd: home && isFolder(`${home}/.`) ? home : parse(process.execPath).root,
    output: 'bytes',
    description: 'A shell, as the user that the agent runs as',
    concurrency: 64,
    terminal: true,
  };
}
