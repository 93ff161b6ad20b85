import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, realpathSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, it } from 'vitest';
import { codeBlocks } from '../support/code-blocks.js';
import { tempFolder } from '../support/folder.js';

const root = fileURLToPath(new URL('../..', import.meta.url));

/** A project with backdial's declarations and Node's, but none of our development packages. */
function makeProject() {
  const project = tempFolder();
  const installed = join(project, 'node_modules/backdial');
  const filter = (path) => !path.endsWith('.js');
  cpSync(realpathSync(join(root, 'dist')), join(installed, 'dist'), { recursive: true, filter });
  cpSync(join(root, 'package.json'), join(installed, 'package.json'));
  mkdirSync(join(project, 'node_modules/@types'));
  for (const name of ['@types/node', 'zod']) {
    symlinkSync(join(root, 'node_modules', name), join(project, 'node_modules', name));
  }
  cpSync(join(root, 'test/types/consumer.ts'), join(project, 'consumer.mts'));
  cpSync(join(root, 'test/types/control.ts'), join(project, 'control.mts'));
  writeFileSync(join(project, 'manual.mts'), codeBlocks('docs/library.md', 'ts').join('\n'));
  const compilerOptions = {
    strict: true,
    skipLibCheck: false,
    skipDefaultLibCheck: true,
    noEmit: true,
    module: 'nodenext',
    lib: ['es2023'],
    types: ['node'],
  };
  const config = { compilerOptions, files: ['consumer.mts', 'control.mts', 'manual.mts'] };
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify(config));
  return project;
}

function tsc(cwd, ...args) {
  const program = join(root, 'node_modules/typescript/bin/tsc');
  return new Promise((resolve) => {
    const done = (error, output) => resolve({ output, failed: error !== null });
    execFile(process.execPath, [program, ...args], { cwd }, done);
  });
}

it('a strict consumer compiles against the declarations, and its mistakes do not', async () => {
  expect(await tsc(makeProject(), '--pretty', 'false')).toEqual({ output: '', failed: false });
}, 300_000);

const FIRST_PROGRAMS = {
  backdial: `
    import { createAgent, createServer } from 'backdial';
    const server = createServer({ authenticate: () => ({ id: 'kiosk' }) });
    server.on('agent', async (link) => (await link.dial()).pipe(process.stdout));
    createAgent({ url: 'ws://localhost', token: process.env.TOKEN }).on('connect', () => {});`,
  'backdial/control': `
    import { createControlPlane } from 'backdial/control';
    const control = await createControlPlane({ data: 'data', adminToken: process.env.TOKEN });
    process.stdout.write((await control.createToken({ kind: 'agent', agent: 'kiosk' })).token);`,
};

it.each(Object.keys(FIRST_PROGRAMS))(
  'a first program on %s compiles under tsc --init',
  async (entry) => {
    const project = makeProject();
    for (const name of ['tsconfig.json', 'consumer.mts', 'control.mts', 'manual.mts'])
      rmSync(join(project, name));
    await tsc(project, '--init');
    writeFileSync(join(project, 'first.mts'), FIRST_PROGRAMS[entry]);
    expect(await tsc(project, '--noEmit')).toEqual({ output: '', failed: false });
  },
  300_000,
);
