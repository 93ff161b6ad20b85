// Loads the native half of node-pty, whose functions are not public. package.json therefore pins
// its version. Its JavaScript half is not used: it loses the last output of a program, blocks the
// process when input is not read, and cannot run inside an executable.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { attempt } from '../../base/attempt.js';
import { BackdialError, messageOf, systemCode } from '../../base/errors.js';
import { FORM, readAsset } from '../../base/packaging.js';

export interface UnixBinding {
  /** Both descriptors are non-blocking, and are inherited by child processes. */
  open(columns: number, rows: number): { master: number; slave: number; pty: string };
  resize(master: number, columns: number, rows: number): void;
}

export interface WindowsBinding {
  /** Despite its name, this only makes the console and its two pipes. */
  startProcess(
    file: string,
    columns: number,
    rows: number,
    debug: false,
    pipeName: string,
    inheritCursor: false,
  ): { pty: number; conin: string; conout: string };
  /** Starts the program. It blocks until both pipes have been opened. */
  connect(
    pty: number,
    commandLine: string,
    cwd: string,
    env: string[],
    onExit: (exitCode: number) => void,
  ): { pid: number };
  resize(pty: number, columns: number, rows: number): void;
  kill(pty: number): void;
}

const PLATFORM = `${process.platform}-${process.arch}`;
const FILE = process.platform === 'win32' ? 'conpty.node' : 'pty.node';

let loaded: unknown;

function fromPackage(): unknown {
  const wrapper = createRequire(import.meta.url).resolve('@lydell/node-pty');
  return createRequire(wrapper)(`@lydell/node-pty-${PLATFORM}/${FILE}`);
}

/** Native code can be loaded only from a file, so it is written to a private folder for a moment. */
function unpackIn(parent: string, code: Buffer): unknown {
  const folder = mkdtempSync(join(parent, 'backdial-'));
  try {
    const module = { exports: {} };
    writeFileSync(join(folder, FILE), code);
    process.dlopen(module, join(folder, FILE));
    return module.exports;
  } finally {
    // Windows does not remove a file that is in use.
    attempt(() => rmSync(folder, { recursive: true }));
  }
}

function fromExecutable(): unknown {
  const code = attempt(() => readAsset('pty.node'));
  if (!code) throw new Error('this executable was built without node-pty');
  try {
    // The temporary folder is often mounted noexec, so the home folder is the second choice.
    return attempt(() => unpackIn(tmpdir(), code)) ?? unpackIn(homedir(), code);
  } catch (cause) {
    const remedy = 'set TMPDIR to a folder in which the agent may write and run code';
    throw new Error(`${messageOf(cause)}; ${remedy}`, { cause });
  }
}

function load(): unknown {
  if (FORM === 'package') return fromPackage();
  if (FORM === 'executable') return fromExecutable();
  throw new Error('backdial-agent.mjs cannot hold native code; run the executable or the package');
}

/** Returns the binding for this system, or throws an error that says why there is none. */
export function loadBinding(): unknown {
  try {
    return (loaded ??= load());
  } catch (cause) {
    const reason =
      systemCode(cause) === 'MODULE_NOT_FOUND'
        ? `the optional package @lydell/node-pty is not installed, or has no build for ${PLATFORM}`
        : messageOf(cause);
    throw new BackdialError('UNSUPPORTED', `the device has no terminal: ${reason}`, { cause });
  }
}
