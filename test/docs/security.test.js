import { readdirSync } from 'node:fs';
import { expect, it } from 'vitest';
import { readPage } from '../support/code-blocks.js';

it('each claim of docs/security.md is a test, and each test a claim', () => {
  const claims = readPage('docs/security.md')
    .split(/^## /m)
    .flatMap((section) => {
      const [heading] = section.split('\n');
      return [...section.matchAll(/^\| (can.*?) +\|/gm)].map(([, claim]) => `${heading} ${claim}`);
    });
  const tests = readdirSync(new URL('../security', import.meta.url))
    .filter((name) => name.endsWith('.test.js'))
    .flatMap((name) => {
      const code = readPage(`test/security/${name}`);
      const [, , heading] = /^describe\((['"])(.*)\1,/m.exec(code);
      return [...code.matchAll(/ it\((['"])(.*)\1,/g)].map(([, , title]) => `${heading} ${title}`);
    });
  expect(claims).not.toEqual([]);
  expect(claims.sort()).toEqual(tests.sort());
});
