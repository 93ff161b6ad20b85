// Decides where the program of a service lives, so that it is still there after a reboot.
import { realpathSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { basename, delimiter, isAbsolute, join, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { attempt } from '../../base/attempt.js';
import { FORM } from '../../base/packaging.js';
import type { Role } from './init-system.js';

export interface Program {
  /** The words that start backdial. */
  words: string[];
  /** The source of each file to copy, by its destination. */
  copies: Map<string, string>;
  /** Why this copy of backdial cannot be installed, if it cannot. */
  fault?: string;
}

const PASSING = /^(\/private)?\/(home|root|Users|tmp|var\/tmp|run|dev|proc|media)(\/|$)/;

/** False for a path in a home or a temporary folder, which people tidy and a reboot may empty. */
export function isLasting(path: string): boolean {
  const folders = [tmpdir(), attempt(homedir) ?? tmpdir()];
  return [path, attempt(() => realpathSync(path)) ?? path].every(
    (each) =>
      !PASSING.test(each) && !folders.some((folder) => (each + sep).startsWith(folder + sep)),
  );
}

/** Node's name on the PATH comes first, because its real path often changes with each upgrade. */
function lastingNode(): string | undefined {
  const { execPath } = process;
  const named = (process.env.PATH ?? '')
    .split(delimiter)
    .map((folder) => join(folder, basename(execPath)))
    .filter((path) => isAbsolute(path) && attempt(() => realpathSync(path)) === execPath);
  return [...named, execPath].find(isLasting);
}

export function programFor(role: Role, folder: string): Program {
  const copies = new Map<string, string>();
  const copy = (source: string, name: string): string => {
    copies.set(join(folder, name), source);
    return join(folder, name);
  };
  const suffix = process.platform === 'win32' ? '.exe' : '';
  if (FORM === 'executable')
    return { words: [copy(process.execPath, `backdial${suffix}`)], copies };
  const node = lastingNode() ?? copy(process.execPath, `node${suffix}`);
  const beside = (path: string): string => fileURLToPath(new URL(path, import.meta.url));
  if (role === 'agent') {
    const bundle = beside(FORM === 'bundle' ? '' : '../../backdial-agent.mjs');
    return { words: [node, copy(bundle, 'backdial-agent.mjs')], copies };
  }
  // The package needs its dependencies around it, so it runs where npm put it.
  const launcher = beside('../../../bin/backdial.js');
  const remedy =
    'install it with "sudo npm install -g" and a system-wide Node, or use the executable';
  const fault = `${launcher} is in a home or temporary folder; ${remedy}`;
  return { words: [node, launcher], copies, fault: isLasting(launcher) ? undefined : fault };
}
