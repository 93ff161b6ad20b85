import { readFileSync, readdirSync } from 'node:fs';
import { posix, sep } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';

const SRC = new URL('../src/', import.meta.url);
const EXTENSION = /\.[cm]?[jt]sx?$/;

/** Maps each module to those that it imports, including by type, by re-export and dynamically. */
function importGraph(sources) {
  return new Map(
    Object.entries(sources).map(([file, text]) => [
      file.replace(EXTENSION, ''),
      ts
        .preProcessFile(text, true, true)
        .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
        .map(({ fileName }) => posix.join(posix.dirname(file), fileName).replace(EXTENSION, '')),
    ]),
  );
}

function cyclesIn(graph) {
  const cycles = [];
  const visited = new Set();
  const visit = (name, path) => {
    if (path.includes(name)) cycles.push([...path.slice(path.indexOf(name)), name].join(' -> '));
    if (visited.has(name)) return;
    visited.add(name);
    for (const next of new Set(graph.get(name))) visit(next, [...path, name]);
  };
  for (const name of graph.keys()) visit(name, []);
  return cycles;
}

test('src/ has no import cycle, not even one of types', () => {
  const files = readdirSync(SRC, { recursive: true })
    .map((file) => file.replaceAll(sep, '/'))
    .filter((file) => EXTENSION.test(file));
  const graph = importGraph(
    Object.fromEntries(files.map((file) => [file, readFileSync(new URL(file, SRC), 'utf8')])),
  );
  expect(graph.get('mux/session')).toContain('mux/channel');
  expect(cyclesIn(graph)).toEqual([]);
});

test('the check follows type imports, re-exports and dynamic imports', () => {
  const graph = importGraph({
    'a.ts': "import type { B } from './x/b.js';",
    'x/b.ts': "export type { B } from './c.js';",
    'x/c.tsx': "await import('../a.js');",
  });
  expect(cyclesIn(graph)).toEqual(['a -> x/b -> x/c -> a']);
});
