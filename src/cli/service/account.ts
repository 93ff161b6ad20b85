// The account that a service runs as.
import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import type { Owner } from './changes.js';
import { SYSTEM_PATH, runTool, toolEnvironment, tryTool } from './system-tool.js';

export type Child = ChildProcessByStdio<null, null, Readable>;

export const hasAccount = (user: string): boolean => tryTool('id', '-u', user).ok;

/** Gives undefined on Windows, where files have access lists instead. */
export function accountOf(user: string): Owner | undefined {
  if (process.platform === 'win32') return undefined;
  return { uid: Number(runTool('id', '-u', user)), gid: Number(runTool('id', '-g', user)) };
}

/**
 * Starts a program with the rights and the environment that the service will have. On Windows it
 * has the administrator's own rights.
 */
export function startAs(account: Owner | undefined, home: string, words: string[]): Child {
  const env = account ? { PATH: SYSTEM_PATH, HOME: home } : toolEnvironment();
  // Node drops the account's other groups, through which it may read a key. setpriv keeps them.
  const prefix = account && [`--reuid=${account.uid}`, `--regid=${account.gid}`, '--init-groups'];
  const viaSetpriv = prefix && tryTool('setpriv', ...prefix, 'true').ok;
  const [program = '', ...args] = viaSetpriv ? ['setpriv', ...prefix, ...words] : words;
  return spawn(program, args, {
    ...(viaSetpriv ? {} : account),
    env,
    cwd: '/',
    stdio: ['ignore', 'ignore', 'pipe'],
    windowsHide: true,
  });
}

/** Always false on Windows, where nobody can act as the service's account to find out. */
export async function canRead(account: Owner | undefined, path: string): Promise<boolean> {
  if (!account) return false;
  const child = startAs(account, '/', ['/bin/sh', '-c', 'test -r "$0"', path]);
  return (await once(child, 'exit'))[0] === 0;
}
