// Builds dist/, first installing whatever is missing. It does nothing when dist/ is current.
import { execSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
// Standard output stays clean, since `npm pack` prints the name of its file there.
const stdio = ['ignore', 2, 2];
const stamp = 'dist/.built';

function install() {
  const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
  const needed = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
  if (needed.every((name) => existsSync(`node_modules/${name}/package.json`))) return;
  // A global install from git runs this script with its own settings in the environment.
  const inherited = /^npm_config_(global|prefix|location|omit|production|dry_run|install_links)$/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([k]) => !inherited.test(k)));
  execSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error', {
    stdio,
    env,
  });
}

function isCurrent() {
  if (!existsSync(stamp)) return false;
  const sources = ['src', 'bin', 'scripts'].flatMap((folder) =>
    readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`),
  );
  const inputs = [...sources, 'src', 'tsconfig.json', 'package.json'];
  return inputs.every((path) => statSync(path).mtimeMs < statSync(stamp).mtimeMs);
}

install();
if (!isCurrent()) {
  rmSync('dist', { recursive: true, force: true });
  const { status } = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc'], { stdio });
  if (status !== 0) process.exit(status ?? 1);
  // These need esbuild, which may have been installed only a moment ago.
  const { writeConsole } = await import('./console-files.js');
  await writeConsole('dist/console');
  await import('./build-bundle.js');
  writeFileSync(stamp, '');
}
