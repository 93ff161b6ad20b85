// The two forms of backdial that are one file.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const CACHE = join(ROOT, 'node_modules', '.cache', 'standalone');

export const BUNDLE = join(ROOT, 'dist', 'backdial-agent.mjs');

/** A hash of everything that goes into the executable. */
function fingerprint() {
  const sources = ['src', 'bin', 'scripts'].flatMap((folder) =>
    fs.readdirSync(join(ROOT, folder), { recursive: true }).map((name) => join(folder, name)),
  );
  const hash = createHash('sha256').update(process.version);
  for (const name of [...sources.sort(), 'package.json', 'package-lock.json', 'schema.graphql']) {
    const path = join(ROOT, name);
    if (fs.statSync(path).isFile()) hash.update(name).update(fs.readFileSync(path));
  }
  return hash.digest('hex').slice(0, 16);
}

async function build(key) {
  fs.mkdirSync(CACHE, { recursive: true });
  // Each build takes 100 MB, so those of other sources are removed.
  for (const name of fs.readdirSync(CACHE).filter((each) => !each.startsWith(key))) {
    fs.rmSync(join(CACHE, name), { recursive: true, force: true });
  }
  const folder = join(CACHE, key);
  const draft = fs.mkdtempSync(`${folder}-`);
  try {
    const script = join(ROOT, 'scripts', 'build-standalone.js');
    await promisify(execFile)(process.execPath, [script, '--out', draft]);
    fs.renameSync(draft, folder);
  } catch (error) {
    // Another test file may have finished the same build first.
    if (!fs.existsSync(folder)) throw error;
  } finally {
    fs.rmSync(draft, { recursive: true, force: true });
  }
}

/**
 * Resolves with the `folder` that `npm run build:standalone` fills, and the `executable` in it. The
 * build is kept until the source changes. Other tests share it, so copy it before you change it.
 */
export async function buildStandalone() {
  const key = fingerprint();
  const folder = join(CACHE, key);
  if (!fs.existsSync(folder)) await build(key);
  return { folder, executable: join(folder, `backdial-${process.platform}-${process.arch}`) };
}
