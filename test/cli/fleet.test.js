import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { thisProcess } from '../../dist/base/process-identity.js';
import { runCli, startCliServer } from '../support/cli.js';
import { tempFolder } from '../support/folder.js';

/** An HTTP server that stands in for the API, or for a proxy, and records what it is sent. */
async function startStandIn(answer, status = 200, port = 0) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request);
    response.writeHead(status).end(JSON.stringify(answer(new URL(request.url, 'http://host'))));
  }).on('connect', (request, socket) => {
    requests.push(request);
    socket.end('HTTP/1.1 403 No\r\n\r\n');
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { requests, url: `http://127.0.0.1:${server.address().port}` };
}

function folderOfServerAt(url, changes) {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'backdial-data'));
  writeFileSync(join(cwd, 'backdial-data/admin.token'), 'bd_admin\n');
  const record = { version: 1, url, process: { ...thisProcess(), ...changes } };
  writeFileSync(join(cwd, 'backdial-data/server.json'), JSON.stringify(record));
  return cwd;
}

describe('the commands that run a fleet', () => {
  it('do not take a --tag with no name in it for the whole fleet', async () => {
    const { url, requests } = await startStandIn(() => ({}));
    const words = ['call', '--tag', ',', 'wipe', '--server', url, '--token', 'any'];
    expect(await runCli(words)).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/^backdial: --tag: it is empty/),
    });
    expect(requests).toEqual([]);
  });

  it('list, show, tag, kick and forget devices, while watch follows', async () => {
    const server = await startCliServer();
    const watch = server.start(['watch', '--json']);
    await watch.logged('watching');
    await server.addDevice('a', {
      tags: ['lobby'],
      commands: { 'go\x1b[2J': { run: () => 1, description: 'Goes' } },
      services: { web: 3000 },
    });
    await (await server.addDevice('b')).close();
    const [list, one] = await Promise.all([server.run(['agents']), server.run(['agents', 'a'])]);
    expect(list.stdout).toMatch(
      /^ID +STATUS +ADDRESS +VERSION +ROUND TRIP +CONNECTED +LAST SEEN +TAGS\n/,
    );
    expect(list.stdout).toMatch(/\na +online +127\.0\.0\.1 .* now +lobby\nb +offline .* ago +-\n$/);
    expect(one.stdout).toContain('commands:\n  go\\u001b[2J  Goes\n\nservices:\n  web\n');

    expect((await server.run(['tag', 'a', 'x', 'y', '--remove', 'lobby'])).stdout).toBe('x\ny\n');
    expect((await server.run(['kick', 'a'])).stderr).toBe('kicked "a"\n');
    await server.logged('agent connected', 3);
    expect((await server.run(['forget', 'b', 'b'])).stderr).toMatch(/^forgot "b"\n.*NOT_FOUND/);
    await watch.until(({ stdout }) => stdout.includes('"forget"'));
    const { code, stdout } = await watch.stop('SIGINT');
    const events = stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
    const ofA = events.filter(({ agent }) => agent.id === 'a').map(({ type }) => type);
    expect(ofA).toEqual(['add', 'connect', 'tags', 'disconnect', 'connect']);
    expect(code).toBe(0);
  });

  it('create, list and revoke a scoped token', async () => {
    const server = await startCliServer();
    await server.addDevice('a', { tags: ['lobby'], commands: { yes: () => 1, no: () => 2 } });
    const scope = '--operator --name desk --tag lobby --command yes --expires 2d'.split(' ');
    const token = await server.createToken(...scope);
    const env = { BACKDIAL_SERVER: server.httpUrl, BACKDIAL_TOKEN: token };
    const [allowed, barred, list] = await Promise.all([
      runCli(['call', 'a', 'yes'], { env }),
      runCli(['call', 'a', 'no'], { env }),
      server.run(['token', 'list']),
    ]);
    expect(allowed.stdout).toBe('1\n');
    expect(barred.stderr).toContain('(FORBIDDEN)');
    expect(list.stdout).toMatch(/operator +- +desk +lobby +commands=yes +in 1d23h\n/);
    const revoked = await server.run(['token', 'revoke', token]);
    expect(revoked.code).toBe(0);
    expect(list.stdout + revoked.stderr + server.stderr).not.toContain(token);
    expect((await runCli(['agents'], { env })).stderr).toMatch(/^backdial: .*\(UNAUTHORIZED\)\n$/);
  });

  it('page through a list, and send the local token past no proxy', async () => {
    const proxy = await startStandIn(() => ({}));
    const api = await startStandIn(({ searchParams }) =>
      searchParams.has('after')
        ? { agents: [{ id: 'b' }], next: null }
        : { agents: [{ id: 'a' }], next: 'a' },
    );
    const cwd = folderOfServerAt(api.url.replace('127.0.0.1', '0.0.0.0'));
    const env = { HTTP_PROXY: proxy.url, HTTPS_PROXY: proxy.url, BACKDIAL_PROXY: proxy.url };
    const { stdout } = await runCli(['agents', '--json', '--tag', 't'], { cwd, env });
    expect(JSON.parse(stdout)).toEqual([{ id: 'a' }, { id: 'b' }]);
    expect(api.requests[1].url).toMatch(/tag=t&after=a/);
    expect(api.requests[1].headers.authorization).toBe('Bearer bd_admin');
    expect(proxy.requests).toEqual([]);
  });

  it('repeat a fan-out within --wait only when it cannot have run', async () => {
    const codes = ['UNAVAILABLE', 'UNAVAILABLE', 'LINK_CLOSED', 'UNAVAILABLE'];
    const api = await startStandIn(() => ({ error: { code: codes.shift(), message: 'no' } }), 503);
    const cwd = folderOfServerAt(api.url);
    // With this concurrency, the fan-out is left to the server, over HTTP.
    const words = ['call', '--all', 'go', '--wait', '1m', '--concurrency', '5000'];
    const { stderr } = await runCli(words, { cwd });
    expect(stderr).toBe('backdial: no; the command may have run (LINK_CLOSED)\n');
    expect(api.requests).toHaveLength(3);
  });

  it('send the local token to no other address', async () => {
    const [own, other] = [await startStandIn(() => ({})), await startStandIn(() => ({}))];
    const cwd = folderOfServerAt(own.url);
    const { code, stderr } = await runCli(['agents', '--server', other.url], { cwd });
    expect(code).toBe(1);
    expect(stderr).toContain('give a token with BACKDIAL_TOKEN');
    expect([...own.requests, ...other.requests]).toEqual([]);
  });

  it('send it to no program that has taken the port of a killed server', async () => {
    const server = await startCliServer();
    await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'a' });
    const watch = server.start(['watch', '--resume=1s']);
    const forward = server.start(['forward', 'a', 'web', '--listen', '0', '--resume=1s']);
    await Promise.all([watch.logged('watching'), forward.logged('forwarding')]);
    await server.stop('SIGKILL');
    const heir = await startStandIn(() => ({}), 200, new URL(server.url).port);
    const declines = (cli) => {
      const seen = cli.stderr.length;
      return cli.until(({ stderr }) => stderr.includes('no server is running', seen));
    };
    const [fresh] = await Promise.all([server.run(['agents']), declines(watch), declines(forward)]);
    expect(fresh).toMatchObject({ code: 1, stderr: expect.stringContaining('start one with') });
    expect(heir.requests).toEqual([]);
  });

  it("do not take a port here for that of another container's server", async () => {
    const other = await startStandIn(() => ({}));
    const cwd = folderOfServerAt(other.url, { machine: 'another' });
    expect((await runCli(['agents'], { cwd })).stderr).toContain('give --server and --token-file');
    expect(other.requests).toEqual([]);
  });
});
