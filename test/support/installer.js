// A downloads folder whose programs only report how they were run, and small machines to install on.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { tempFolder } from './folder.js';
import { findProgram } from './system.js';

export const EXECUTABLE = `backdial-${process.platform}-${process.arch}`;
export const BUNDLE = 'backdial-agent.mjs';

const REPORTERS = {
  [EXECUTABLE]: `#!/bin/sh\nprintf '%s\\n' executable "$BACKDIAL_TOKEN" "$@"\n`,
  [BUNDLE]: `console.log(['bundle', process.env.BACKDIAL_TOKEN, ...process.argv.slice(2)].join('\\n'));`,
};

/** A file in `files` replaces a reporting program, and `null` leaves it out. */
export function downloadsFolder(files = {}) {
  const folder = tempFolder();
  for (const [name, content] of Object.entries({ ...REPORTERS, ...files })) {
    if (content !== null) writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** A GET whose path and headers are sent exactly as given. */
export async function rawGet(port, path, headers) {
  const request = get({ host: '127.0.0.1', port, path, headers, agent: false });
  const [response] = await once(request, 'response');
  return { status: response.statusCode, body: await text(response) };
}

export async function run(program, args, { input = '', ...options } = {}) {
  const child = spawn(program, args, options);
  child.stdin.on('error', () => {}).end(input);
  const outputs = [text(child.stdout), text(child.stderr), once(child, 'close')];
  const [stdout, stderr, [code]] = await Promise.all(outputs);
  return { code, stdout, stderr };
}

/** A machine with only the named programs on its PATH. `from` is one program that provides them all. */
export function createDevice(programs, from) {
  const root = tempFolder();
  const [PATH, TMPDIR] = [join(root, 'bin'), join(root, 'temporary files')];
  for (const folder of [PATH, TMPDIR]) mkdirSync(folder);
  for (const name of ['sh', 'uname', 'mktemp', 'rm', 'chmod', 'sha256sum', ...programs]) {
    const path = name === 'node' ? process.execPath : findProgram(name === 'sh' ? 'dash' : name);
    symlinkSync(from ? findProgram(from) : path, join(PATH, name));
  }
  const env = { PATH, TMPDIR, BACKDIAL_TOKEN: 'bde_secret' };
  return {
    env,
    /** Gives a script to the shell's standard input, as a pipe from curl does. */
    pipe: (input, ...words) => run(join(PATH, 'sh'), ['-s', '--', ...words], { input, env }),
  };
}
