// The Go that the benchmark compares with. Debian's is years old and slower, which would flatter
// backdial, so this one comes from conda-forge.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const FOLDER = fileURLToPath(new URL('../../node_modules/.cache/current-go', import.meta.url));
const GO = join(FOLDER, 'bin/go');
const PACKAGE = 'go-nocgo>=1.26';

/** The path of the `go` command, which is installed on first use. */
export function currentGo() {
  if (existsSync(GO)) return GO;
  const flags = ['-y', '-q', '-p', FOLDER, '--override-channels', '-c', 'conda-forge'];
  try {
    execFileSync('micromamba', ['create', ...flags, PACKAGE], { stdio: 'pipe' });
  } catch (cause) {
    throw new Error(`micromamba is needed to install Go: ${cause.message}`, { cause });
  }
  return GO;
}

/** Such as "1.26.3", or undefined if no row has needed Go yet. */
export function goVersion() {
  if (!existsSync(GO)) return undefined;
  return execFileSync(GO, ['env', 'GOVERSION'], { encoding: 'utf8' }).trim().slice('go'.length);
}
