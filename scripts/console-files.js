import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from './single-file.js';

/** The files of each page, and the packages whose code is in its script. */
const PAGES = [
  [['main.tsx', 'main.css', 'index.html', 'icon.svg'], ['preact']],
  [
    ['terminal/terminal.ts', 'terminal/terminal.css', 'terminal/terminal.html'],
    ['@xterm/xterm', '@xterm/addon-fit'],
  ],
];

function licenceOf(name) {
  return `/*! Includes ${name}.\n${readFileSync(join(ROOT, 'node_modules', name, 'LICENSE'), 'utf8')}*/`;
}

/** Builds the console's pages, scripts, style sheets and icon into `outdir`. */
export async function writeConsole(outdir) {
  for (const [files, packages] of PAGES) {
    await build({
      absWorkingDir: ROOT,
      entryPoints: files.map((name) => `src/console/${name}`),
      outdir,
      loader: { '.html': 'copy', '.svg': 'copy' },
      banner: { js: packages.map(licenceOf).join('\n') },
      bundle: true,
      minify: true,
      format: 'esm',
      target: ['chrome123', 'firefox124', 'safari17.5'],
      logLevel: 'warning',
    });
  }
}
