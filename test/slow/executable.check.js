// The single executable, with an empty PATH.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { connect } from 'backdial';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { ADMIN } from '../support/cluster.js';
import { freePort } from '../support/daemon.js';
import { tempFolder } from '../support/folder.js';
import { startRedis } from '../support/redis.js';
import { testSingleFileAgent } from '../support/single-file-agent.js';
import { buildStandalone } from '../support/standalone.js';
import { describeWith } from '../support/system.js';

const fromRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

let built;
beforeAll(async () => {
  built = await buildStandalone();
});

const startServer = (args, env) =>
  startCliServer(args, { command: [built.executable], env: { PATH: '', ...env } });

testSingleFileAgent(() => [built.executable]);

test('comes with the bundle, and checksums that sha256sum accepts', () => {
  const lines = execFileSync('sha256sum', ['--check', 'SHA256SUMS'], { cwd: built.folder });
  expect(String(lines)).toBe(`backdial-agent.mjs: OK\n${basename(built.executable)}: OK\n`);
});

test('serves the console and GraphQL, and runs the commands of an operator', async () => {
  const server = await startServer([]);
  const pages = { '/': 'index.html', '/console/icon.svg': 'icon.svg' };
  for (const [path, name] of Object.entries(pages)) {
    const text = await (await fetch(server.httpUrl + path)).text();
    expect(text).toBe(readFileSync(fromRoot(`src/console/${name}`), 'utf8'));
  }
  for (const path of ['/console/main.js', '/console/main.css']) {
    const response = await fetch(server.httpUrl + path);
    expect(response.status).toBe(200);
    expect((await response.text()).length).toBeGreaterThan(1000);
  }

  await server.addDevice('kiosk-1', { commands: { hello: () => 'good morning' } });
  const response = await fetch(`${server.httpUrl}/graphql`, {
    method: 'POST',
    headers: { authorization: `Bearer ${server.adminToken()}`, 'content-type': 'application/json' },
    body: JSON.stringify({ query: '{ agent(id: "kiosk-1") { online } }' }),
  });
  expect(await response.json()).toEqual({ data: { agent: { online: true } } });
  const called = await server.run(['call', 'kiosk-1', 'hello'], { env: { PATH: '' } });
  expect(called).toMatchObject({ code: 0, stdout: expect.stringContaining('good morning') });

  const { code, stderr } = await server.stop();
  expect(code).toBe(0);
  expect(stderr).not.toMatch(/Warning/);
});

test('runs a program on a terminal', async () => {
  const server = await startServer([]);
  const config = join(server.cwd, 'agent.json');
  const size = { run: ['/bin/sh', '-c', '/bin/stty size'], terminal: true };
  writeFileSync(config, JSON.stringify({ commands: { size } }));
  const options = { command: [built.executable], env: { PATH: '' } };
  await server.startAgent('kiosk-1', ['--config', config], options);
  const client = await connect(server.url, { token: server.adminToken() });
  onTestFinished(() => client.destroy());
  const terminal = { columns: 100, rows: 30 };
  const run = await client.dialer('kiosk-1').spawn('size', { terminal });
  expect(await text(run.stdout)).toBe('30 100\r\n');
});

describeWith(['redis-server'], 'in a cluster', () => {
  test('calls a device that is linked to another node', async () => {
    const redis = await startRedis();
    const startNode = async () => {
      const args = ['--redis', redis.url, '--advertise', `ws://127.0.0.1:${await freePort()}`];
      return startServer(args, { BACKDIAL_ADMIN_TOKEN: ADMIN });
    };
    const [near, far] = [await startNode(), await startNode()];
    await far.addDevice('kiosk-1', { commands: { hello: () => 'good morning' } });
    const call = () => near.api('POST', '/v1/agents/kiosk-1/commands/hello');
    await expect.poll(() => call().then(JSON.stringify, String)).toContain('good morning');
  });
});

test('the build refuses a program that is not a whole Node, and leaves nothing', () => {
  const out = tempFolder();
  const args = [fromRoot('scripts/build-standalone.js'), '--node', '/bin/sh', '--out', out];
  const { status, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect(status).toBe(1);
  expect(stderr).toContain('/bin/sh is not a Node in one file');
  expect(readdirSync(out)).toEqual([]);
});
