import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { runCli, startCli, startCliAgent } from '../support/cli.js';
import { tempFolder } from '../support/folder.js';
import { admitAll, serve, startServer } from '../support/link.js';
import { startRelay } from '../support/relay.js';

const QUICK = ['--reconnect-min-delay', '5ms', '--reconnect-max-delay', '20ms'];

async function startRecordingServer() {
  const seen = [];
  const authenticate = (request) => seen.push(request.headers) && admitAll(request);
  return { seen, ...(await startServer({ authenticate })) };
}

describe('backdial agent', () => {
  it('takes each option from the flag, then the environment, then the config file', async () => {
    const { seen, url } = await startRecordingServer();
    const cwd = tempFolder();
    writeFileSync(
      join(cwd, 'a.yaml'),
      `url: ${url}\nid: file\ntoken: file\nheaders: {A: file, B: file}`,
    );
    const env = { BACKDIAL_CONFIG: 'a.yaml', BACKDIAL_ID: 'env', BACKDIAL_TOKEN: 'env' };
    await startCliAgent(['--id', 'flag', '--header', 'B: x=1'], { cwd, env });
    expect(seen).toMatchObject([
      { deviceid: 'flag', authorization: 'Bearer env', a: 'file', b: 'x=1' },
    ]);
  });

  it('sends the new token once its file has changed and the link is cut', async () => {
    const { seen, url } = await startRecordingServer();
    const relay = await startRelay(url);
    onTestFinished(() => relay.close());
    const file = join(tempFolder(), 'token');
    writeFileSync(file, 'first\n');
    const agent = await startCliAgent([relay.url, '--token-file', file, '--resume=1s', ...QUICK]);
    writeFileSync(file, '');
    relay.cut();
    await agent.until(({ log }) => log.some(({ reason }) => reason?.includes('is empty')));
    writeFileSync(file, Buffer.from('\ufeffsecond\r\n', 'utf16le'));
    await agent.logged('connected', 2);
    expect(seen.map((each) => each.authorization)).toEqual(['Bearer first', 'Bearer second']);
    expect(seen[0].deviceid).toBe(hostname());
    expect(agent.stderr).not.toMatch(/first|second/);
  });

  it('exposes a port and a unix socket', async () => {
    const { server, url } = await startServer();
    const cwd = tempFolder();
    const tcp = await serve(createServer((socket) => socket.end('tcp')));
    await serve(
      createServer((socket) => socket.end('unix')),
      join(cwd, 's'),
    );
    const exposed = ['--expose', `tcp=${tcp}`, '--expose', 'unix=./s'];
    await startCliAgent([url, '--id', 'd', ...exposed], { cwd });
    for (const service of ['tcp', 'unix']) {
      const stream = await server.dialer('d').dial({ service });
      expect((await stream.end().toArray()).join('')).toBe(service);
    }
  });

  it('stops cleanly while dialling, while backing off and while cut off', async () => {
    const { url } = await startServer();
    const relay = await startRelay(url);
    onTestFinished(() => relay.close());
    const rude = await serve(createServer((socket) => socket.destroy()));
    const backingOff = startCli(['agent', `127.0.0.1:${rude}`, '--reconnect-min-delay', '1h']);
    const cutOff = await startCliAgent([relay.url, ...QUICK]);
    relay.blackhole({ all: true });
    const dialling = startCli(['agent', relay.url, '--limit', 'handshakeTimeout=1h']);
    await backingOff.logged('redialling');
    await expect.poll(() => relay.counts.accepted).toBe(2);
    const ends = await Promise.all([backingOff.stop(), cutOff.stop('SIGINT'), dialling.stop()]);
    expect(ends.map(({ code }) => code)).toEqual([0, 0, 0]);
    expect(relay.counts.accepted).toBe(2);
  });

  it('warns of a token over plain ws to another machine', async () => {
    // The name is only ever said to this proxy, which refuses it.
    const refuse = (socket) => socket.once('data', () => socket.end('HTTP/1.1 403 No\r\n\r\n'));
    const through = ['--proxy', `127.0.0.1:${await serve(createServer(refuse))}`, '--token', 't'];
    const { stderr } = await runCli(['agent', 'ws://hub.invalid', ...through]);
    expect(stderr).toContain('the token travels unencrypted');
    expect(stderr).toContain('answered 403');
  });

  it("loads none of the server's dependencies, nor yaml without a config file", async () => {
    const { url } = await startServer();
    const cwd = tempFolder();
    const hooks = `
      import { appendFileSync } from 'node:fs';
      export function load(url, context, next) {
        appendFileSync('loaded', url + '\\n');
        return next(url, context);
      }`;
    const register = `import { register } from 'node:module'; register('./hooks.mjs', import.meta.url);`;
    writeFileSync(join(cwd, 'hooks.mjs'), hooks);
    writeFileSync(join(cwd, 'register.mjs'), register);
    await startCliAgent([url, '--command', 'a=true'], {
      cwd,
      nodeArgs: ['--import', './register.mjs'],
    });
    const loaded = readFileSync(join(cwd, 'loaded'), 'utf8');
    const packages = new Set(loaded.match(/(?<=node_modules\/)[^/]+/g));
    expect([...packages]).toEqual([]);
    expect(loaded).toContain('/dist/cli/main-agent.js');
    expect(loaded).not.toMatch(/\/dist\/(server|control|cluster|client)\//);
    const joined = readFileSync(new URL('../../dist/cli/main-agent.js', import.meta.url), 'utf8');
    const sources = joined.match(/^\/\/ (src|.*node_modules)\/[^/]+/gm).join('\n');
    expect(sources).toContain('src/agent');
    expect(sources).not.toMatch(/src\/(server|control|cluster|client)|node_modules\/(?!commander)/);
  });
});
