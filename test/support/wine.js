// Node for Windows, run under wine in a prefix that ends with the test.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { onTestFinished } from 'vitest';
import { tempFolder } from './folder.js';
import { findProgram } from './system.js';

const run = promisify(execFile);

/** The name that a Windows program has for a file of this machine. */
export const windowsPath = (path) => `Z:${path.replaceAll('/', '\\')}`;

/** Makes a new Windows 10 prefix. `node.exe` must be on the PATH. */
export async function startWine() {
  const folder = tempFolder();
  const prefix = join(folder, 'prefix');
  const node = windowsPath(findProgram('node.exe'));
  const base = {
    PATH: process.env.PATH,
    HOME: folder,
    LANG: 'C.UTF-8',
    WINEPREFIX: prefix,
    WINEDEBUG: '-all',
    // Without these libraries, wine does not download Mono or Gecko, and makes no desktop menus.
    WINEDLLOVERRIDES: 'mscoree,mshtml,winemenubuilder.exe=',
  };
  onTestFinished(async () => {
    // This ends the processes of this prefix only. It fails if there are none left.
    await run('wineserver', ['-k'], { env: base }).catch(() => {});
    await run('wineserver', ['-w'], { env: base });
  });

  let count = 0;
  /** Starts a Windows program. Its output goes to a file, because Node cannot use a Unix pipe. */
  function start(words, env) {
    const path = join(folder, `output-${++count}`);
    const file = openSync(path, 'a');
    const stdio = ['ignore', file, file];
    const child = spawn('wine', words, { cwd: folder, env: { ...base, ...env }, stdio });
    closeSync(file);
    const output = () => readFileSync(path, 'utf8');
    return { child, output, exited: once(child, 'exit').then(([code]) => code) };
  }

  const setup = start(['winecfg', '-v', 'win10']);
  if ((await setup.exited) !== 0) throw new Error(`wine did not start: ${setup.output()}`);
  return { node, drive: join(prefix, 'drive_c'), start };
}
