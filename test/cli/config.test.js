import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { OPTIONS as SERVER } from '../../dist/cli/options/server.js';
import { OPTIONS as AGENT } from '../../dist/cli/device/agent-options.js';
import { programSpec } from '../../dist/cli/device/program-spec.js';
import { OPERATOR } from '../../dist/cli/operator/target.js';
import { configLayer } from '../../dist/cli/options/config-file.js';
import { mapOf, text } from '../../dist/cli/options/kinds.js';
import { DIALLING, LINK } from '../../dist/cli/options/network.js';
import { duration, lifetime, size } from '../../dist/cli/options/quantities.js';
import { environmentLayer, resolveOptions } from '../../dist/cli/options/table.js';
import { readToken } from '../../dist/cli/options/text-file.js';
import { tempFolder } from '../support/folder.js';

const TABLE = {
  ...DIALLING,
  ...LINK,
  id: { kind: text },
  commands: { flag: 'command', repeats: true, kind: mapOf('NAME=PROGRAM', programSpec) },
};

function saved(content, folder = tempFolder()) {
  writeFileSync(join(folder, 'file'), content);
  return join(folder, 'file');
}

function read(content, { environment = {}, folder } = {}) {
  const file = configLayer(TABLE, saved(content, folder));
  return resolveOptions(TABLE, [environmentLayer(TABLE, environment), file]);
}

const utf16 = (content) => Buffer.from(content, 'utf16le');
const SAVED_AS = [
  ['UTF-8', (content) => content],
  ['UTF-8 with a mark', (content) => `\ufeff${content}`],
  ['CRLF', (content) => content.replaceAll('\n', '\r\n')],
  ['CR', (content) => content.replaceAll('\n', '\r')],
  ['UTF-16 with CRLF', (content) => utf16(`\ufeff${content.replaceAll('\n', '\r\n')}`)],
  ['UTF-16 with no mark', utf16],
  ['big-endian UTF-16', (content) => utf16(`\ufeff${content}`).swap16()],
  ['blank lines around it', (content) => `\n\n${content}\n \n`],
];

describe('config and token files', () => {
  it.each(SAVED_AS)('read the same when saved as %s', (_, save) => {
    const yaml = 'id: café\nkeepAlive:\n  interval: 30s\nlimits:\n  inputBytes: 16MiB\n';
    const json =
      '{\n\t"id": "café",\n\t"keepAlive": {"interval": 30000},\n\t"limits": {"inputBytes": 16777216}\n}';
    const values = { id: 'café', 'keepAlive.interval': 30_000, limits: { inputBytes: 16 << 20 } };
    expect(read(save(yaml))).toEqual(values);
    expect(read(save(json))).toEqual(values);
    expect(readToken(saved(save('bd_abc\n')))).toBe('bd_abc');
  });

  it('reads what was pasted from a web page, and JSON with comment lines', () => {
    const pasted = '```yaml\nkeepAlive:\n\u00a0\u00a0timeout:\u00a01s\n```\n';
    const commented = '// Ours.\n{\n  // Short.\n  "keepAlive": { "timeout": 1000.0 },\n}';
    expect(read(pasted)).toEqual({ 'keepAlive.timeout': 1000 });
    expect(read(commented)).toEqual({ 'keepAlive.timeout': 1000 });
  });

  it('keeps text that looks like a number, and skips a key with no value', () => {
    expect(read('id: 007\ntoken: 1e3\nproxy:\nkeepAlive: ~')).toEqual({ id: '007', token: '1e3' });
    expect(read('# nothing yet\n')).toEqual({});
  });

  it('takes paths from the folder of the file, and keys in any spelling', () => {
    const folder = tempFolder();
    expect(
      read('token_file: t\ntls: { ca: a/ca.pem }\ncert: /c\nkeep-alive-timeout: 1m', { folder }),
    ).toEqual({
      tokenFile: join(folder, 't'),
      'tls.ca': join(folder, 'a/ca.pem'),
      'tls.cert': '/c',
      'keepAlive.timeout': 60_000,
    });
  });

  it('lets the environment win, adds up named values, and keeps only the nearer token', () => {
    const environment = { BACKDIAL_ID: 'near', BACKDIAL_TOKEN: 'bd_1', BACKDIAL_LIMIT: 'tags=2' };
    const values = read('id: far\ntokenFile: t\nlimits: { tags: 1, streams: 9 }', { environment });
    expect(values).toEqual({ id: 'near', token: 'bd_1', limits: { tags: 2, streams: 9 } });
  });

  it.each([
    ['tokenFlie: t', /file: tokenFlie: there is no such key; did you mean tokenFile\?/],
    ['keepAlive:\n  interval: soon', /file: keepAlive.interval: "soon" is not a duration; write/],
    ['keepAlive: 30s', /file: keepAlive: .* set keepAlive.interval or keepAlive.timeout/],
    ['limits: { inputByte: 1 }', /file: limits.inputByte: .* did you mean inputBytes\?/],
    ['limits: { streams: "1,000" }', /file: limits.streams: .* digits alone/],
    ['commands:\n  a: { run: x, output: png }', /file: commands.a.output: .* one of bytes, text/],
    ['commands:\n  a: { timeout: 1s }', /file: commands.a: add "run"/],
    ['commands:\n  a: { run: x, cwd: gone }', /file: commands.a.cwd: .*gone is not a folder/],
    ['id: [a, b]', /file: id: write one value/],
    ['id: a\nid: b', /file, line 2: .* keep one/],
    ['tls:\n\tca: x', /file, line 2: .* indent with spaces/],
    ['{ "ca": "C:\\certs" }', /file, line 1: .* write each backslash twice/],
    ['token: a\ntokenFile: b', /file: token and .*file: tokenFile clash/],
    ['token: file', /file: token: it is the name of a file; .*--token-file/],
    ['id=a', /file: write options as "key: value"/],
    [Buffer.from('#\nid: caf\xe9', 'latin1'), /file is not UTF-8 or UTF-16 at line 2; save it as/],
  ])('names the file, the key and the fix for %j', (content, message) => {
    expect(() => read(content)).toThrow(message);
  });

  it.each([
    ['Agent', AGENT, ['token']],
    ['Server', SERVER, ['adminToken']],
    ['Operator', OPERATOR, ['token']],
  ])("reads the manual's example under %s, which has every key", (heading, table, rivals) => {
    const manual = readFileSync(new URL('../../docs/config.md', import.meta.url), 'utf8');
    const [, example] = /```yaml\n(.*?)```/s.exec(manual.split(`\n## ${heading}\n`)[1]);
    const values = resolveOptions(table, [configLayer(table, saved(example))]);
    expect(Object.keys(values).filter((key) => values[key] === undefined)).toEqual(rivals);
  });

  it('never repeats a token in an error', () => {
    const quiet = /^(?!.*secret)/s;
    expect(() => read('token: "bd_secret\nid: [')).toThrow(quiet);
    expect(() => read('token: bd_secret two')).toThrow(quiet);
    expect(() => readToken(saved('bd_secret\nbd_secret'))).toThrow(quiet);
    expect(() => readToken(saved('\n'))).toThrow('is empty');
  });
});

describe('quantities', () => {
  const place = { name: '--x', folder: '.' };

  it('reads durations, sizes and times', () => {
    const durations = ['0', '2500', '1.5s', '1h 30m', '2 Minutes', '7d', 'none'];
    expect(durations.map((each) => duration(each, place))).toEqual([
      0,
      2500,
      1500,
      5.4e6,
      120_000,
      6.048e8,
      Infinity,
    ]);
    expect(duration('500', place)).toBe(500);
    const sizes = ['512', '64k', '1.5 KiB', '16MB', '1Gi'];
    expect(sizes.map((each) => size(each, place))).toEqual([512, 65_536, 1536, 16e6, 2 ** 30]);
    expect(lifetime('30d', place)).toBe(30 * 86_400_000);
    vi.setSystemTime('2030-01-31T11:00Z');
    onTestFinished(() => void vi.useRealTimers());
    expect(lifetime('2030-01-31 12:00', place)).toBe(3_600_000);
  });

  it.each([
    ...['5', '99', '1.5', '-1s', '1,5s', '5 parsecs', '1m30'].map((each) => [each, duration]),
    ...['0', '1.5', '16 mega'].map((each) => [each, size]),
    ...['30', '2999-02-30', '2001-01-01', '01/02/2999'].map((each) => [each, lifetime]),
  ])('refuses %s', (written, kind) => {
    expect(() => kind(written, place)).toThrow(`--x: "${written}" is`);
  });
});
