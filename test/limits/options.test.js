import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { DEFAULT_LIMITS } from '../../dist/base/limits.js';
import { startCliAgent, startCliServer } from '../support/cli.js';
import { readPage } from '../support/code-blocks.js';
import { tempFolder } from '../support/folder.js';
import { failure, startServer } from '../support/link.js';
import { over } from '../support/refusal.js';
import { upgrade } from '../support/upgrade.js';

const UNITS = { s: 1000, d: 86_400_000, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 };
const ROW = /^\| `(\w+)` +\| ([\d,]+) ?(\w*) +\| (?:server|agent|both) +\| \S[^|]+\| \S[^|]+\|$/gm;
const documented = [...readPage('docs/limits.md').matchAll(ROW)].map(([, name, digits, unit]) => ({
  name,
  amount: digits.replaceAll(',', ''),
  unit,
}));

it('docs/limits.md has every limit once, with its default', () => {
  const stated = documented.map(({ name, amount, unit }) => [name, amount * (UNITS[unit] ?? 1)]);
  expect(stated).toEqual(Object.entries(DEFAULT_LIMITS));
});

/** Flags and variables that give every limit its default, but for one from each source. */
function fromEverySource({ file, variable, flag }) {
  const all = documented.map(({ name, amount, unit }) => [name, amount + unit]);
  const lower = { ...file, ...variable, ...flag };
  const entries = (some) => [...all.filter(([name]) => !(name in lower)), ...Object.entries(some)];
  const pairs = (some) => entries(some).map((entry) => entry.join('='));
  const config = join(tempFolder(), 'config.json');
  writeFileSync(config, JSON.stringify({ limits: Object.fromEntries(entries(file)) }));
  const flags = ['--config', config, ...pairs(flag).flatMap((pair) => ['--limit', pair])];
  return { flags, env: { BACKDIAL_LIMIT: pairs(variable).join('\n') } };
}

describe('every limit can be set by flag, variable and config file', () => {
  it('on backdial server', async () => {
    const { flags, env } = fromEverySource({
      file: { inputBytes: '1KiB' },
      variable: { jsonDepth: 2 },
      flag: { failedLogins: 1 },
    });
    const server = await startCliServer(flags, { env });
    const call = (input) => failure(server.api('POST', '/v1/agents/a/commands/b', input));
    expect((await call('x'.repeat(1024))).message).toContain('limits.inputBytes');
    expect((await call([[[]]])).message).toContain('limits.jsonDepth');
    await upgrade(server.url);
    expect((await upgrade(server.url)).error).toMatchObject(over('failedLogins'));
  });

  it('on backdial agent', async () => {
    const { flags, env } = fromEverySource({
      file: { inputBytes: '1KiB' },
      variable: { jsonDepth: 2 },
      flag: { prefaceBytes: 200 },
    });
    const { server, url } = await startServer();
    await startCliAgent([url, '--id', 'a', '--token', 't', '--command', 'cat=cat', ...flags], {
      env,
    });
    const call = (...args) => failure(server.dialer('a').call(...args));
    expect(await call('cat', 'x'.repeat(1024))).toMatchObject(over('inputBytes'));
    expect(await call('cat', [[[]]])).toMatchObject(over('jsonDepth'));
    expect(await call('x'.repeat(200))).toMatchObject(over('prefaceBytes'));
  });
});
