// Joins backdial and its dependencies into one script: for the bundle, for the executable, and for
// the package's own agent, which starts sooner from one file than from a hundred.
import { existsSync, mkdirSync, readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));
const read = (...path) => readFileSync(join(ROOT, ...path), 'utf8');

/** Replaces every other subcommand with one that says what to use instead. */
const onlySubcommands = (...names) => ({
  name: 'only-subcommands',
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\/commands\// }, ({ path, importer }) => {
      const kept = names.includes(basename(path, '.js'));
      if (kept || importer !== join(ROOT, 'src/cli/main.ts')) return undefined;
      return { path: join(ROOT, 'src/cli/not-in-bundle.ts') };
    });
  },
});

/** The package's launcher imports from dist/. Taking src/ instead saves waiting for the compiler. */
const fromSource = {
  name: 'from-source',
  setup(bundler) {
    bundler.onResolve({ filter: /^\.\.\/dist\// }, ({ path }) => ({
      path: join(ROOT, path.replace('../dist', 'src').replace(/(-agent)?\.js$/, '.ts')),
    }));
  },
};

/**
 * Turns the imports that match `filter` into calls of `require`. An import would be loaded at the
 * start even if its importer is not, and for Node's own modules it loads all their lazy parts too.
 */
const required = (filter) => ({
  name: 'required',
  setup(bundler) {
    bundler.onResolve({ filter }, ({ path, kind }) =>
      kind === 'import-statement' ? { path, namespace: 'required' } : { path, external: true },
    );
    bundler.onLoad({ filter, namespace: 'required' }, async ({ path }) => {
      const names = Object.keys(await import(path)).filter((name) => /^(?!default)\w+$/.test(name));
      const lines = names.map((name) => `export const ${name} = /* @__PURE__ */ $get('${name}');`);
      const head = `const $all = require('${path}'); const $get = (name) => $all[name];`;
      return { contents: [head, 'export default $all;', ...lines].join('\n') };
    });
  },
});

/** A `--commands` module may import the error classes from the package, and they must be the same. */
const sharedErrors = {
  name: 'shared-errors',
  setup(bundler) {
    bundler.onResolve({ filter: /\/errors\.js$/ }, ({ path, resolveDir }) =>
      join(resolveDir, path) === join(ROOT, 'src/base/errors.js')
        ? { path: '../base/errors.js', external: true }
        : undefined,
    );
  },
};

/** Dependencies can require only Node's own modules, so nothing that lies near the file is run. */
const BUILT_INS_ONLY = `(name) => nodeModule.createRequire(process.execPath)(name.replace(/^(node:)?/, 'node:'))`;

const FORMS = {
  package: {
    entryPoints: ['src/cli/main.ts'],
    format: 'esm',
    minify: false,
    keepNames: false,
    plugins: [onlySubcommands('agent'), required(/^(node:|socks\b|yaml$)/), sharedErrors],
    banner: {
      js: `import nodeModule from 'node:module'; const require = nodeModule.createRequire(import.meta.url);`,
    },
  },
  bundle: {
    format: 'esm',
    plugins: [fromSource, onlySubcommands('agent', 'service'), required(/^node:/)],
    banner: { js: `import nodeModule from 'node:module'; const require = ${BUILT_INS_ONLY};` },
  },
  // Node runs only CommonJS as the main script of an executable.
  executable: {
    format: 'cjs',
    plugins: [fromSource],
    banner: {
      js: `'use strict'; const nodeModule = require('node:module'); require = ${BUILT_INS_ONLY};`,
    },
    logOverride: { 'empty-import-meta': 'silent' },
  },
};

/** A comment with the licence of each package whose code was included. */
function licences(inputs) {
  const folders = inputs.flatMap(
    (path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
  );
  const texts = ['.', ...new Set(folders.sort())].map((folder) => {
    const { name, version, license } = JSON.parse(read(folder, 'package.json'));
    const file = readdirSync(join(ROOT, folder)).find((each) => /^licen[cs]e/i.test(each));
    return `${name} ${version}\n\n${file ? read(folder, file).trim() : license}`;
  });
  return `/*\n${texts.join('\n\n\n').replaceAll('*/', '* /')}\n*/\n`;
}

/** Writes the script of `form`, which is a key of FORMS, to `file`. */
export async function writeScript(form, file) {
  const { version } = JSON.parse(read('package.json'));
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ['bin/backdial.js'],
    bundle: true,
    platform: 'node',
    target: 'node20',
    minify: true,
    keepNames: true,
    legalComments: 'none',
    // These are optional native code, which a script cannot hold.
    external: ['bufferutil', 'utf-8-validate'],
    define: {
      BACKDIAL_BUILD: JSON.stringify({ form, version }),
      // This turns off the slow development check of graphql. See src/cli/internals.ts.
      'globalThis.process.env.NODE_ENV': '"production"',
    },
    metafile: true,
    write: false,
    logLevel: 'warning',
    ...FORMS[form],
  });
  const inputs = Object.keys(metafile.inputs);
  // The executable also holds the native code of node-pty.
  const pty = 'node_modules/@lydell/node-pty';
  if (form === 'executable' && existsSync(join(ROOT, pty))) inputs.push(pty);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, outputFiles[0].text + licences(inputs), {
    mode: 0o755,
  });
}
