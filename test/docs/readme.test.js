import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { type } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { BIN, cleanEnvironment, startCliServer } from '../support/cli.js';
import { codeBlocks, promisedOutput, readPage } from '../support/code-blocks.js';
import { startDemo } from '../support/demo.js';
import { tempFolder } from '../support/folder.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const run = (program, args, cwd, env) =>
  promisify(execFile)(program, args, { cwd, env: cleanEnvironment(env), timeout: 50_000 });

describe('the README', () => {
  it('has a program that prints what it says', async () => {
    const cwd = tempFolder();
    const [code] = codeBlocks('README.md', 'js');
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(root, join(cwd, 'node_modules/backdial'));
    writeFileSync(join(cwd, 'page.mjs'), code);
    expect((await run(process.execPath, ['page.mjs'], cwd)).stdout).toBe(promisedOutput(code));
  });

  it('has commands that work as typed', async () => {
    const { cwd, address } = await startCliServer();
    symlinkSync(BIN, join(cwd, 'backdial'));
    const typed = codeBlocks('README.md', 'sh')[1].replaceAll('127.0.0.1:9090', address);
    const script = `set -e; trap 'kill $!; wait' EXIT\n${typed}`;
    const { stdout } = await run('sh', ['-c', script], cwd, { PATH: `${cwd}:${process.env.PATH}` });
    expect(stdout).toMatch(new RegExp(`^${type()}\n.*kiosk-1.*${type()}.*kiosk-1.*lobby`, 's'));
  });
});

describe('the docs', () => {
  const pages = ['.', 'docs', 'docs/guides']
    .flatMap((folder) => readdirSync(join(root, folder)).map((name) => join(folder, name)))
    .filter((path) => path.endsWith('.md'));

  it('are all listed in the README', () => {
    const unlisted = pages.filter((page) => !readPage('README.md').includes(`(${page})`));
    expect(unlisted).toEqual(['README.md']);
  });

  it.each(['docs/architecture.md', 'CONTRIBUTING.md'])('name real source files in %s', (page) => {
    const named = [...readPage(page).matchAll(/`(?:src\/)?(\w+\/(?:[\w-]+\/)*(?:[\w-]+\.ts)?)`/g)];
    const paths = named.map(([, path]) => path).filter((path) => path !== 'src/');
    expect(paths).not.toEqual([]);
    expect(paths.filter((path) => !existsSync(join(root, 'src', path)))).toEqual([]);
  });

  it('list every file of reliances on internals', () => {
    const sources = readdirSync(join(root, 'src'), { recursive: true });
    const files = sources.filter((path) => basename(path) === 'internals.ts');
    const page = readPage('docs/architecture.md');
    expect(files.filter((path) => !page.includes(`\`${path}\``))).toEqual([]);
  });

  it('link only to files and headings that exist', () => {
    const slug = (heading) =>
      heading
        .toLowerCase()
        .replace(/^#+ |[^\w -]/g, '')
        .replaceAll(' ', '-');
    const broken = pages.flatMap((page) =>
      [...readPage(page).matchAll(/\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)/g)]
        .filter(([, file, anchor]) => {
          const target = file ? join(dirname(page), file) : page;
          if (!existsSync(join(root, target))) return true;
          return (
            anchor &&
            !readPage(target)
              .match(/^#+ .*/gm)
              .map(slug)
              .includes(anchor)
          );
        })
        .map(([link]) => `${page}: ${link}`),
    );
    expect(broken).toEqual([]);
  });
});

describe('the demo', () => {
  it('echoes, calls, suggests commands that work, and leaves nothing after Ctrl-C', async () => {
    const { output, interrupt } = await startDemo(process.execPath, ['examples/demo.js'], root);
    expect(output).toMatch(/echoed hola\n.*gave {"greeting":"hola, Ada"}/);
    expect(output).toContain('one stream echoed "before the cut, and after it"');
    const [list, greet] = output.match(/node bin.*/g);
    expect((await run('sh', ['-c', list], root)).stdout).toContain('kiosk-1');
    expect((await run('sh', ['-c', greet], root)).stdout).toContain('hola, you');
    const [page] = output.match(/http:\S+/);
    expect((await fetch(page)).headers.get('content-type')).toMatch(/^text\/html/);
    expect(await interrupt()).toEqual([0, null]);
    expect(existsSync(output.match(/--data (.*)/)[1])).toBe(false);
    await expect(fetch(page)).rejects.toThrow();
  });
});
