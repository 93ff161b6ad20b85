// Release 0.1.0, built from this repository's history. It uses the dependencies installed today.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { buildSync } from 'esbuild';
import { describe } from 'vitest';

const COMMIT = 'f41b763';
const cwd = fileURLToPath(new URL('../..', import.meta.url));
const CACHE = join(cwd, 'node_modules', '.cache');

function build(folder) {
  const paths = ['src', 'package.json', 'schema.graphql'];
  const input = execFileSync('git', ['archive', COMMIT, ...paths], { cwd, maxBuffer: 2 ** 26 });
  execFileSync('tar', ['-xf', '-'], { cwd: folder, input });
  const src = join(folder, 'src');
  const files = readdirSync(src, { recursive: true }).map((name) => join(src, name));
  for (const [ending, format, extension] of [
    ['.ts', 'esm', '.js'],
    ['.cts', 'cjs', '.cjs'],
  ]) {
    buildSync({
      entryPoints: files.filter((name) => name.endsWith(ending) && !name.endsWith('.d.ts')),
      outbase: src,
      outdir: join(folder, 'dist'),
      outExtension: { '.js': extension },
      format,
      platform: 'node',
      target: 'node20',
      tsconfigRaw: {},
      logLevel: 'error',
    });
  }
}

/** The folder of the release's package, without the console's pages. It is built on first use. */
export function releaseFolder() {
  const folder = join(CACHE, `backdial-${COMMIT}`);
  if (existsSync(folder)) return folder;
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  try {
    build(draft);
    renameSync(draft, folder);
  } catch (error) {
    // Another test file may have finished the same build first.
    if (!existsSync(folder)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return folder;
}

/** Resolves with what the release exported as `backdial`. */
export function importRelease() {
  return import(pathToFileURL(join(releaseFolder(), 'dist', 'index.js')).href);
}

/** Like `describe`, but skipped in a copy of the project that lacks the release's commit. */
export function describeWithRelease(title, body) {
  if (spawnSync('git', ['cat-file', '-e', COMMIT], { cwd }).status === 0) describe(title, body);
  else describe.skip(`${title} (skipped: the git history lacks commit ${COMMIT})`, body);
}
