// A device has nobody to restart its agent, so the agent must not end.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import {
  BIN,
  cleanEnvironment,
  runCli,
  startCli,
  startCliAgent,
  startCliServer,
} from '../support/cli.js';
import { tempFolder } from '../support/folder.js';
import { next, readAll, serve, startServer } from '../support/link.js';

const QUICK = ['--reconnect-max-delay', '5ms'];
const http = (status, lines = '') => `HTTP/1.1 ${status} No\r\n${lines}Content-Length: 0\r\n\r\n`;
const PORTAL = http(302, 'Location: http://portal.test/login\r\n');
const STATUSES = [101, 200, 204, 301, 304, 400, 401, 403, 404, 407, 426, 431, 451, 500, 511, 999];
const TROUBLES = [
  PORTAL,
  ...STATUSES.map((n) => http(n)),
  'SSH-2.0-x\r\n',
  '\0\xff',
  'HTTP/1.',
  '',
];
/** After 400 and 431, the agent tries again at once without its facts, and logs no redial. */
const REDIALS = TROUBLES.length - 2;

/** A way to `port`. Each connection first takes one of `troubles`: an answer, or a server. */
async function startRoad(port) {
  const troubles = [];
  const road = createServer((near) => {
    const trouble = troubles.shift();
    if (typeof trouble === 'string') near.once('data', () => near.end(trouble));
    else if (trouble) trouble.emit('connection', near);
    else near.pipe(connect(port, '127.0.0.1').on('error', () => near.destroy())).pipe(near);
  });
  return { troubles, address: `127.0.0.1:${await serve(road)}` };
}

const preload = (code) => ['--import', `data:text/javascript,${encodeURIComponent(code)}`];
const patched = (name, code) =>
  preload(`import m from 'node:${name}'; import { syncBuiltinESMExports } from 'node:module';
    ${code}; syncBuiltinESMExports();`);
const hostNamed = (name) => patched('os', `m.hostname = () => '${name}'`);

async function linkOnce(args, options) {
  const agent = await startCliAgent([...args, ...QUICK], options);
  await agent.stop('SIGKILL');
  const reasons = agent.log.filter((line) => line.message === 'redialling').map((l) => l.reason);
  return { id: (await agent.logged('connected')).id, reasons };
}

function credentialFile(cwd) {
  const folder = join(cwd, 'state/backdial');
  return join(folder, readdirSync(folder)[0]);
}

describe('a device that has linked before', () => {
  it.each([
    ['a token of its own', ['--token', 'bd_own']],
    ['an enrolment token', ['--token', 'bde_shared']],
    ['a named credential file', ['--token', 'bd_own', '--credential-file', 'credential.json']],
  ])('starts behind any answer, with %s', async (_kind, words) => {
    const { troubles, address } = await startRoad((await startServer()).port);
    const [cwd, args] = [tempFolder(), [address, ...words]];
    troubles.push(PORTAL, PORTAL);
    for (let starts = 0; starts < 2; starts++) {
      expect((await runCli(['agent', ...args], { cwd })).code).toBe(1);
    }
    await linkOnce(args, { cwd });
    troubles.push(...TROUBLES);
    const { reasons } = await linkOnce(args, { cwd });
    expect(reasons).toHaveLength(REDIALS);
    expect(reasons[0]).toContain('redirects to http://portal.test/login');
  });

  it("starts behind any answer of a proxy's", async () => {
    const { url, port } = await startServer();
    const { troubles, address } = await startRoad(port);
    const cwd = tempFolder();
    await linkOnce([url], { cwd });
    for (const scheme of ['http', 'socks5']) {
      troubles.splice(0, Infinity, ...TROUBLES);
      const agent = startCli(['agent', url, '--proxy', `${scheme}://${address}`, ...QUICK], {
        cwd,
      });
      await agent.logged('redialling', TROUBLES.length);
      expect((await agent.stop()).code).toBe(0);
    }
  });

  it("starts behind a portal's certificate, and before its own files are there", async () => {
    const cwd = tempFolder();
    const [ours, theirs] = ['ours', 'theirs'].map((name) => createAuthority(cwd, name));
    const { port } = await startServer({ tls: ours.issue('hub') });
    const { troubles, address } = await startRoad(port);
    writeFileSync(join(cwd, 'token'), 'bd_own');
    const args = [`wss://${address}`, '--ca', ours.caFile, '--token-file', 'token', ...QUICK];
    await linkOnce(args, { cwd });
    const portals = [theirs.issue('portal'), ours.issue('other', 'DNS:other.test')];
    const files = [join(cwd, 'token'), ours.caFile];
    for (const file of files) renameSync(file, `${file}.away`);
    const agent = startCli(['agent', ...args], { cwd });
    await agent.until(() => agent.stderr.includes('cannot read the token file'));
    renameSync(`${files[0]}.away`, files[0]);
    await agent.until(() => agent.stderr.includes('cannot read the --ca file'));
    renameSync(`${files[1]}.away`, files[1]);
    await agent.logged('connected');
    await agent.stop();
    troubles.push(...portals.map((tls) => createTlsServer(tls)), PORTAL);
    const { reasons } = await linkOnce(args, { cwd });
    expect(reasons.join()).toMatch(/not trusted.*another name.*does not speak TLS/);
  });

  it('starts behind a portal when it could never save that it has linked', async () => {
    let admits = true;
    const { port } = await startServer({ authenticate: () => admits && { id: 'a' } });
    const { troubles, address } = await startRoad(port);
    const cwd = tempFolder();
    writeFileSync(join(cwd, 'state'), '');
    troubles.push(...TROUBLES);
    expect((await linkOnce([address], { cwd })).reasons).toHaveLength(REDIALS);
    admits = false;
    expect((await runCli(['agent', address], { cwd })).code).toBe(1);
  });

  it('waits for a credential file that cannot be read yet', async () => {
    const { url } = await startServer();
    const cwd = tempFolder();
    await linkOnce([url, '--token', 'bde_shared'], { cwd });
    const file = credentialFile(cwd);
    renameSync(file, join(cwd, 'away'));
    mkdirSync(file);
    const agent = startCli(['agent', url, ...QUICK], { cwd });
    expect((await agent.logged('redialling')).reason).toContain('cannot read the credential file');
    expect((await agent.stop()).code).toBe(0);
  });
});

describe('a first start', () => {
  it('waits for room on the disk to save its credential', async () => {
    const { url } = await startServer();
    const full = `const { open } = m; let left = 3;
      m.open = (...args) => left-- > 0 ? m.writeFile('/dev/full', 'x') : open(...args)`;
    const nodeArgs = patched('fs/promises', full);
    const { reasons } = await linkOnce([url, '--token', 'bde_shared'], { nodeArgs });
    expect(reasons).toEqual(Array(2).fill(expect.stringContaining('the disk is full')));
  });

  it('waits for the clock to agree with the certificate', async () => {
    const cwd = tempFolder();
    const { caFile, issue, expired } = createAuthority(cwd);
    const { port } = await startServer({ tls: issue('hub') });
    const { troubles, address } = await startRoad(port);
    troubles.push(createTlsServer(expired('old')));
    const { reasons } = await linkOnce([`wss://${address}`, '--ca', caFile]);
    expect(reasons).toEqual([expect.stringContaining('check the clock')]);
  });
});

describe('a device whose host name changes', () => {
  const as = async (name, args, cwd) =>
    (await linkOnce(args, { cwd, nodeArgs: hostNamed(name) })).id;

  it('keeps the id that it enrolled with, also from a file of 0.1.0', async () => {
    const server = await startCliServer();
    const { token } = await server.api('POST', '/v1/tokens', { kind: 'enroll', uses: 1 });
    const cwd = tempFolder();
    await as('old', [server.url, '--token', token], cwd);
    const file = credentialFile(cwd);
    const saved = JSON.parse(readFileSync(file, 'utf8'));
    expect(saved).toEqual({ version: 1, id: 'old', credential: expect.any(String) });
    for (const words of [[], ['--token', token], ['--credential-file', file]]) {
      expect(await as('キオスク', [server.url, ...words], cwd)).toBe('old');
    }
    // 0.1.0 left the first id in the file, even if the server refused it and took a later one.
    writeFileSync(file, JSON.stringify({ ...saved, id: 'taken' }));
    expect(await as('old', [server.url, '--credential-file', file], cwd)).toBe('old');
  });

  it("takes neither another agent's id, nor one that was refused", async () => {
    const server = await startCliServer();
    const { token } = await server.api('POST', '/v1/tokens', { kind: 'enroll' });
    const [cwd, args] = [tempFolder(), [server.url, '--token', token]];
    await as('host', [...args, '--id', 'taken'], tempFolder());
    await as('host', [...args, '--id', 'neighbour'], cwd);
    const refused = await runCli(['agent', ...args], { cwd, nodeArgs: hostNamed('taken') });
    expect(refused.stderr).toContain('is taken');
    expect(await as('free', args, cwd)).toBe('free');
  });

  it('uses whichever name its own token is for', async () => {
    const server = await startCliServer();
    const cwd = tempFolder();
    const argsFor = async (agent) => {
      const { token } = await server.api('POST', '/v1/tokens', { kind: 'agent', agent });
      return [server.url, '--token', token];
    };
    const old = await argsFor('old');
    await as('old', old, cwd);
    expect(await as('new', old, cwd)).toBe('old');
    expect(await as('new', await argsFor('new'), cwd)).toBe('new');
  });
});

describe('a running command', () => {
  const hangUp = ({ child }) => {
    child.stdout.destroy();
    child.stderr.destroy();
    child.kill('SIGHUP');
  };

  it("outlives its terminal, and its handlers' stray errors, as an agent", async () => {
    const { server, url } = await startServer();
    const cwd = tempFolder();
    const module = `Promise.reject(new Error('while loading'));
      const later = (step) => new Promise((done) => setImmediate(() => (setImmediate(done), step())));
      await later(() => {});
      export const print = () => later(() => (console.log('out'), console.error('err')));
      export const throws = () => later(() => { throw new Error('from a timer'); });
      export const rejects = () => later(() => Promise.reject('only text'));
      export const odd = () => later(() => { throw Object.create(null); });
      export const pid = () => process.pid;`;
    writeFileSync(join(cwd, 'stray.mjs'), module);
    const agent = await startCliAgent([url, '--id', 'a', '--commands', 'stray.mjs'], { cwd });
    const callAll = async () => {
      for (const name of ['print', 'throws', 'rejects', 'odd']) await server.dialer('a').call(name);
      expect(await server.dialer('a').call('pid')).toBe(agent.child.pid);
    };
    await callAll();
    await agent.logged('a handler failed', 3);
    expect(agent.stderr).toMatch(/while loading.*from a timer.*only text/s);
    hangUp(agent);
    await callAll();
    await callAll();
    expect((await agent.stop()).code).toBe(0);
  });

  it('still stops cleanly once a real terminal has hung up', async () => {
    const { server, url } = await startServer();
    const cwd = tempFolder();
    writeFileSync(join(cwd, 'h.mjs'), 'export const pid = () => (console.log(1), process.pid);');
    const words = `"${process.execPath}" "${BIN}" agent ${url} --id a --commands h.mjs`;
    const env = cleanEnvironment({ XDG_STATE_HOME: cwd, SHELL: '/bin/sh' });
    const line = `trap '' HUP; ${words}; echo $? > code`;
    const terminal = spawn('script', ['-qec', line, '/dev/null'], { cwd, env });
    onTestFinished(() => void terminal.kill('SIGKILL'));
    const pid = await server.dialer('a').call('pid', undefined, { wait: 20_000 });
    try {
      terminal.kill('SIGKILL');
      await once(terminal, 'exit');
      expect(await server.dialer('a').call('pid')).toBe(pid);
    } finally {
      process.kill(pid);
    }
    const code = () => readFileSync(join(cwd, 'code'), 'utf8');
    await expect.poll(code, { timeout: 10_000 }).toBe('0\n');
  });

  it('outlives its terminal as a server, and as forward', async () => {
    const server = await startCliServer(['--audit', '-']);
    await server.addDevice('a', { services: { web: (stream) => stream.end('hello') } });
    const forward = server.start(['forward', 'a', 'web', '--listen', '0']);
    const [host, port] = (await forward.logged('forwarding')).listen.split(':');
    [server, forward].forEach(hangUp);
    for (let n = 0; n < 2; n++) {
      const client = connect(port, host);
      onTestFinished(() => void client.destroy());
      await next(client, 'connect');
      expect(String(await readAll(client))).toBe('hello');
    }
    for (const each of [forward, server]) expect((await each.stop()).code).toBe(0);
  });
});
