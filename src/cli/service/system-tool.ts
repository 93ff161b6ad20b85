// Runs the system's own programs, such as systemctl and useradd.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { attempt } from '../../base/attempt.js';
import { messageOf, systemCode } from '../../base/errors.js';

export interface Outcome {
  ok: boolean;
  /** True if there is no such program. */
  missing: boolean;
  stdout: string;
  stderr: string;
}

/** The PATH that a service gets. */
export const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

/** This environment without backdial's variables, which may hold a token. */
export function toolEnvironment(): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !/^BACKDIAL_/i.test(name));
  const env = Object.fromEntries(kept);
  if (process.platform === 'win32') return env;
  // After a plain `su`, the PATH lacks the folders of the administrator's programs.
  return { ...env, PATH: [env.PATH, SYSTEM_PATH].filter(Boolean).join(':') };
}

export function tryTool(program: string, ...args: string[]): Outcome {
  const options = { env: toolEnvironment(), encoding: 'utf8', windowsHide: true } as const;
  const { status, error, stdout, stderr } = spawnSync(program, args, options);
  if (!error) return { ok: status === 0, missing: false, stdout: stdout.trim(), stderr };
  const missing = systemCode(error) === 'ENOENT';
  const reason = missing ? 'it is not installed' : messageOf(error);
  return { ok: false, missing, stdout: '', stderr: reason };
}

/** Returns the program's output, and throws with its own words if it fails. */
export function runTool(program: string, ...args: string[]): string {
  const { ok, stdout, stderr } = tryTool(program, ...args);
  if (ok) return stdout;
  throw new Error(`${[program, ...args].join(' ')} failed: ${stderr.trim() || stdout}`);
}

export function lastLines(path: string): string {
  const text = attempt(() => readFileSync(path, 'utf8')) ?? '';
  return text.trim().split('\n').slice(-3).join('\n');
}
