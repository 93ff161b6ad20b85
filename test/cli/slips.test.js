import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { OPTIONS as SERVER } from '../../dist/cli/options/server.js';
import { OPTIONS as AGENT } from '../../dist/cli/device/agent-options.js';
import { OPERATOR } from '../../dist/cli/operator/target.js';
import { configLayer } from '../../dist/cli/options/config-file.js';
import { duration, lifetime, size } from '../../dist/cli/options/quantities.js';
import { environmentLayer, resolveOptions, variableOf } from '../../dist/cli/options/table.js';
import { VARIABLES, unknownVariables } from '../../dist/cli/options/variables.js';
import { runCli, startCliServer } from '../support/cli.js';
import { tempFolder } from '../support/folder.js';

const DAY = 86_400_000;

function read(table, layer) {
  const warnings = [];
  return { ...resolveOptions(table, [layer], (text) => warnings.push(text)), warnings };
}

describe('a value as people type it', () => {
  it.each([
    ['600', 600, 'write 600s for seconds', duration],
    ['600ms', 600, undefined, duration],
    ['0', 0, undefined, duration],
    ['5M', 300_000, undefined, duration],
    ['6M', 360_000, 'write 6mo for months', lifetime],
    ['6m', 360_000, 'write 6mo for months', lifetime],
    ['1y6m', 365 * DAY + 360_000, 'write 6mo for months', lifetime],
    ['30m', 1_800_000, undefined, lifetime],
    ['6min', 360_000, undefined, lifetime],
    ['6mo', 180 * DAY, undefined, lifetime],
    ['6 Months', 180 * DAY, undefined, lifetime],
    ['1y', 365 * DAY, undefined, lifetime],
    ['Never', Infinity, undefined, lifetime],
    ['64', 64, 'write 64MiB or 64B', size],
    ['64B', 64, undefined, size],
    ['"30s"\r\n', 30_000, undefined, duration],
  ])('reads %j as %d', (written, value, warning, kind) => {
    const table = { x: { kind } };
    expect(read(table, environmentLayer(table, { BACKDIAL_X: written }))).toEqual({
      x: value,
      warnings: warning ? [expect.stringContaining(warning)] : [],
    });
  });

  it('drops the quotes of a variable, unless they could be part of the value', () => {
    const env = {
      BACKDIAL_SERVER: '"wss://hub.test"',
      BACKDIAL_TOKEN: "'secret'",
      BACKDIAL_PROXY: '""',
      BACKDIAL_ID: '"a"',
    };
    const { server, ...rest } = read(AGENT, environmentLayer(AGENT, env));
    expect(server.map(String)).toEqual(['wss://hub.test/']);
    expect(rest).toMatchObject({ token: 'secret', proxy: undefined, id: '"a"' });
    expect(rest.warnings).toEqual([expect.stringMatching(/^BACKDIAL_ID: the quotes/)]);
  });

  it('names the key in a config file, however deep', () => {
    const path = join(tempFolder(), 'agent.yaml');
    writeFileSync(path, 'commands:\n  up: { run: uptime, timeout: 600 }\n');
    const { warnings } = read(AGENT, configLayer(AGENT, path));
    expect(warnings).toEqual([expect.stringContaining('commands.up.timeout: "600" has no unit')]);
  });
});

describe('a variable that nothing reads', () => {
  it.each([
    ['BACKDIAL_TOKNE', 'did you mean BACKDIAL_TOKEN?'],
    ['BACKDIAL_TOKENFILE', 'did you mean BACKDIAL_TOKEN_FILE?'],
    ['BACKDIAL_URL', 'did you mean BACKDIAL_SERVER?'],
    ['BACKDIAL_SERVICES', 'did you mean BACKDIAL_EXPOSE?'],
    ['BACKDIAL_COLOUR', 'a variable is named after a flag, so see --help'],
  ])('is named, without its value: %s', (name, remedy) => {
    expect(unknownVariables(AGENT, { [name]: 'secret' })).toEqual([
      `${name} is ignored; ${remedy}`,
    ]);
  });

  it('is not one of another command, or of Kubernetes', () => {
    const names = [AGENT, SERVER, OPERATOR].flatMap((table) =>
      Object.entries(table).map(([key, option]) => variableOf(key, option).slice(9)),
    );
    const all = new Set([...names, 'CONFIG', 'LOG_LEVEL', 'LOG_FORMAT']);
    expect(VARIABLES.toSorted()).toEqual([...all].sort());
    const env = { BACKDIAL_REDIS: 'x', BACKDIAL_SERVICE_HOST: 'x', BACKDIAL_PORT: 'tcp://x:1' };
    expect(unknownVariables(AGENT, env)).toEqual([]);
  });
});

describe('the command line', () => {
  it('warns that an address with no host is on loopback', async () => {
    const server = await startCliServer(['--listen', ':0', '--publish', ':0=a/web']);
    await server.addDevice('a', { services: { web: 1 } });
    const forward = server.start(['forward', 'a', 'web', '--listen', ':0']);
    const { listen } = await forward.logged('forwarding');
    for (const address of [server.address, listen]) expect(address).toMatch(/^127\.0\.0\.1:/);
    const warning = expect.stringContaining('write 0.0.0.0:0 for all interfaces');
    const warnings = [...server.log, ...forward.log].filter(({ level }) => level === 'warn');
    expect(warnings.map(({ message }) => message)).toEqual([warning, warning, warning]);
  });

  it('points out slips in tags and flags, and does as it was told', async () => {
    const server = await startCliServer();
    await server.addDevice('kiosk-1', { tags: ['spare'], commands: { reload() {} } });
    await server.addDevice('kiosk-2', { tags: ['office'] });
    const run = (line, env) => server.run(line.split(' '), { env });
    const token = await server.createToken('--operator', '--tag', 'spare', '--expires', 'never');
    const [tagged, removed, called, listed, scoped, named] = await Promise.all([
      run('tag kiosk-1 kiosk-2 --add lobby'),
      run('tag kiosk-2 --remove ofice'),
      run('call --tag Office reload'),
      run('agents --tag ofice'),
      run('call --tag ofice reload', { BACKDIAL_TOKEN: token }),
      run('token create --operator --name --read-only', { BACKDIAL_EXPIRES: '1d' }),
    ]);
    expect(tagged).toMatchObject({ code: 0, stdout: 'spare\nkiosk-2\nlobby\n' });
    expect(JSON.parse(tagged.stderr).message).toMatch(/^"kiosk-2" is the id .* --remove kiosk-2$/);
    expect(JSON.parse(removed.stderr).message).toContain('(did you mean "office"?)');
    for (const { stderr } of [called, listed]) expect(stderr).toContain('did you mean "office"?');
    expect(scoped.stderr).toMatch(/no device has the tag "ofice" \(NOT_FOUND\)\n$/);
    expect(named.stderr).toContain('--name took --read-only as its value');
    expect(named.stderr).toContain('--expires can be given only as a flag');
    const command = await run('call kiosk-1 relaod');
    expect(command.stderr).toContain('no command "relaod" (did you mean "reload"?)');
    const { tokens } = await server.api('GET', '/v1/tokens');
    expect(tokens.filter(({ expiresAt }) => expiresAt)).toEqual([]);
  });
});

describe('on a Node that is too old', () => {
  const nodeArgs = ['--import', 'data:text/javascript,delete URL.parse'];
  const needs = /backdial needs Node\.js \d+\.\d+ or later, and this is v[\d.]+\n/;

  it('the command says so in one line', async () => {
    const { code, stderr } = await runCli(['agents'], { nodeArgs });
    expect([code, stderr.replace(needs, '')]).toEqual([1, '']);
  });

  it('the library says so as it is imported', async () => {
    const args = [...nodeArgs, '--input-type=module', '-e', 'import "backdial"'];
    await expect(promisify(execFile)(process.execPath, args)).rejects.toThrow(needs);
  });
});
