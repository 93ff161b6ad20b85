import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { CommandError } from '../base/errors.js';
import { quote } from '../base/text.js';
import { batchCommandLine, findOnWindows, isBatchFile, systemProgram } from './batch-file.js';
import { type Pipes, makePipes } from './pipes.js';
import type { ProgramSpec } from './program-spec.js';
import { expectedCode, isFile, startFailure } from './start-failure.js';
import { withoutTerminals } from './terminal/descriptors.js';

const WINDOWS = process.platform === 'win32';

export interface StartedProgram {
  child: ChildProcess;
  stdin: Socket;
  stdout: Socket;
  stderr: Socket;
}

export function environmentFor(
  { cwd, env = {} }: ProgramSpec,
  base: NodeJS.ProcessEnv,
): typeof base {
  if (!WINDOWS) return { ...base, PWD: cwd, ...env };
  // Windows ignores case in variable names, so a declared Path must replace an inherited PATH.
  const declared = new Set(Object.keys(env).map((name) => name.toUpperCase()));
  const kept = Object.entries(base).filter(([name]) => !declared.has(name.toUpperCase()));
  return { ...Object.fromEntries(kept), ...env };
}

export function searchPathOf(env: NodeJS.ProcessEnv): string {
  const name = WINDOWS ? Object.keys(env).find((each) => /^path$/i.test(each)) : 'PATH';
  return env[name ?? ''] ?? '';
}

function launch(
  spec: ProgramSpec,
  env: NodeJS.ProcessEnv,
  signal: AbortSignal,
  pipes?: Pipes,
): ChildProcess {
  const { cwd, run } = spec;
  const [program = '', ...args] = run;
  const stdio = withoutTerminals(pipes?.theirs ?? ['pipe', 'pipe', 'pipe']);
  const options: SpawnOptions = { cwd, env, stdio, windowsHide: true };
  try {
    signal.throwIfAborted();
    // `detached` gives the program its own process group. On Windows it would open a console.
    if (!WINDOWS) return spawn(program, args, { ...options, detached: true });
    const file = findOnWindows(program, cwd, searchPathOf(env), isFile);
    if (!file || !isBatchFile(file)) return spawn(file ?? program, args, options);
    const cmd = systemProgram('cmd.exe');
    return spawn(cmd, batchCommandLine(file, args), { ...options, windowsVerbatimArguments: true });
  } finally {
    for (const fd of pipes?.theirs ?? []) closeSync(fd);
  }
}

/** Says why a program would not start, without running it. Returns undefined if it looks usable. */
export function foreseeFailure(
  spec: ProgramSpec,
  inherited: NodeJS.ProcessEnv,
): string | undefined {
  const { cwd, run } = spec;
  const [program = ''] = run;
  const env = environmentFor(spec, inherited);
  // With no PATH at all, Unix looks in the system's own folders.
  const searchPath = WINDOWS || env.PATH !== undefined ? searchPathOf(env) : '/usr/bin:/bin';
  let code: string | undefined;
  if (!WINDOWS) code = expectedCode(program, cwd, searchPath);
  else if (!findOnWindows(program, cwd, searchPath, isFile)) code = 'ENOENT';
  return code && startFailure(Object.assign(new Error(code), { code }), program, cwd, searchPath);
}

/** Starts a program, or throws a CommandError that says why it cannot. */
export async function startProgram(
  spec: ProgramSpec,
  inherited: NodeJS.ProcessEnv,
  signal: AbortSignal,
): Promise<StartedProgram> {
  const env = environmentFor(spec, inherited);
  const pipes = await makePipes();
  try {
    const child = launch(spec, env, signal, pipes);
    await once(child, 'spawn');
    const [stdin, stdout, stderr] = pipes?.ours ?? (child.stdio as unknown as Pipes['ours']);
    return { child, stdin, stdout, stderr };
  } catch (cause) {
    for (const pipe of pipes?.ours ?? []) pipe.destroy();
    signal.throwIfAborted();
    const [program = ''] = spec.run;
    const reason = startFailure(cause, program, spec.cwd, searchPathOf(env));
    throw new CommandError(`cannot run ${quote(program)}: ${reason}`, { cause });
  }
}
