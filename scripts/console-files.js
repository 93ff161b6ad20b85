import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';
import { ROOT } from './single-file.js';

/** Builds the console's page, script, style sheet and icon into `outdir`. */
export async function writeConsole(outdir) {
  const licence = readFileSync(join(ROOT, 'node_modules/preact/LICENSE'), 'utf8');
  await build({
    absWorkingDir: ROOT,
    entryPoints: ['main.tsx', 'main.css', 'index.html', 'icon.svg'].map((n) => `src/console/${n}`),
    outdir,
    loader: { '.html': 'copy', '.svg': 'copy' },
    banner: { js: `/*! Includes Preact.\n${licence}*/` },
    bundle: true,
    minify: true,
    format: 'esm',
    target: ['chrome123', 'firefox124', 'safari17.5'],
    logLevel: 'warning',
  });
}
