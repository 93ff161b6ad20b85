import { once } from 'node:events';
import { cpSync, readdirSync } from 'node:fs';
import * as http from 'node:http';
import * as net from 'node:net';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { startCluster, startFullNode } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { answerTo, talk } from '../support/gateway.js';
import { serve } from '../support/link.js';
import { describeWith } from '../support/system.js';

const PATH = '/v1/publications';
const ECHO = { agent: 'kiosk', service: 'echo' };
const SHOP = { agent: 'kiosk', service: 'web', host: 'shop.example.com' };

function services() {
  const web = http.createServer(({ url, headers }, response) => {
    if (url === '/endless') response.write('begun');
    else response.end(`${headers.host}${url}`);
  });
  web.on('upgrade', (_request, socket) => {
    socket.on('error', () => {});
    socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n');
  });
  return { web, echo: (stream) => stream.on('error', () => {}).pipe(stream) };
}

async function start(options) {
  const fleet = await startFleet(options);
  await fleet.addAgent('kiosk', { services: services() });
  return fleet;
}

const publish = ({ api }, json) => api('POST', PATH, { json });
const listed = async ({ api }) => (await api('GET', PATH)).body.publications;
const portOf = ({ listen }) => Number(listen.split(':').at(-1));
const stored = ({ data }) => readdirSync(join(data, 'publications'));

function visit(fleet, path, host = SHOP.host) {
  return answerTo(http.get(fleet.http + path, { headers: { host }, agent: false }));
}

/** Resolves with a connection that has reached the service. */
async function reach(port, text = 'hello', expected = text) {
  const client = talk(port, text);
  await expect.poll(client.heard).toContain(expected);
  return client;
}

function holdOpen({ http: url }) {
  const port = Number(new URL(url).port);
  const head = `GET /endless HTTP/1.1\r\nHost: ${SHOP.host}\r\n`;
  return Promise.all([
    reach(port, `${head}\r\n`, 'begun'),
    reach(port, `${head}Connection: Upgrade\r\nUpgrade: echo\r\n\r\n`, '101'),
  ]);
}

describe('a published port', () => {
  it('is served until it is removed, which ends its connections, and both are audited', async () => {
    const fleet = await start();
    const { status, body } = await publish(fleet, { ...ECHO, listen: 0 });
    expect(status).toBe(201);
    expect(await publish(fleet, { ...ECHO, listen: portOf(body) })).toEqual({ status, body });
    expect(await listed(fleet)).toEqual([body]);
    const open = await reach(portOf(body));
    await fleet.api('DELETE', `${PATH}/${body.id}`);
    expect((await open.closed).code).toBe('ECONNRESET');
    expect((await talk(portOf(body), '').closed).code).toBe('ECONNREFUSED');
    expect((await fleet.api('DELETE', `${PATH}/${body.id}`)).status).toBe(404);
    const changes = fleet.audited().filter(({ publication }) => publication === body.id);
    expect(changes.map(({ action, outcome }) => `${action} ${outcome}`)).toEqual([
      'publication.create ok',
      'publication.create ok',
      'publication.remove ok',
      'publication.remove NOT_FOUND',
    ]);
  });

  it('returns after a restart, and is retried while something else has its port', async () => {
    const first = await start();
    const { body } = await publish(first, { ...ECHO, listen: 0 });
    await first.control.close({ timeout: 0 });
    const other = net.createServer().listen(portOf(body), '127.0.0.1');
    onTestFinished(() => other.close());
    await once(other, 'listening');
    const fleet = await start({ data: first.data });
    expect((await listed(fleet))[0].error).toContain('the port is in use');
    expect(fleet.logged).toContainEqual(expect.objectContaining({ level: 'error', id: body.id }));
    other.close();
    await expect.poll(() => listed(fleet), { timeout: 10_000 }).toEqual([body]);
    await reach(portOf(body));
  });
});

describe('a published host name', () => {
  it('serves the app to anyone, never the API, until it is removed', async () => {
    const fleet = await start();
    const { body } = await publish(fleet, { ...SHOP, host: 'Shop.Example.com.' });
    expect(body).toMatchObject({ id: SHOP.host, protocol: 'http' });
    expect((await visit(fleet, '/v1/agents')).body).toBe('shop.example.com/v1/agents');
    const open = await holdOpen(fleet);
    await fleet.api('DELETE', `${PATH}/${SHOP.host}`);
    await Promise.all(open.map(({ closed }) => closed));
    expect((await visit(fleet, '/v1/agents')).statusCode).toBe(401);
  });

  it("gives way when it becomes the server's own name", async () => {
    const first = await start();
    await publish(first, SHOP);
    await first.control.close({ timeout: 0 });
    const fleet = await start({ data: first.data, domain: SHOP.host });
    expect((await visit(fleet, '/healthz')).body).toBe('{"status":"ok"}');
    expect((await listed(fleet))[0].error).toContain('the name of this server');
  });
});

describe('publications', () => {
  it('are refused with the cause, and then nothing is stored', async () => {
    const fleet = await start({ domain: 'hub.example.com', limits: { publications: 2 } });
    await publish(fleet, SHOP);
    const taken = await serve(net.createServer());
    const badHosts = ['', 'shop', '*.a.com', 'a.com:80', 'http://a.com', 'a.com/x', '10.0.0.1'];
    for (const [request, code, text] of [
      [{ ...ECHO, listen: taken }, 'CONFLICT', 'the port is in use'],
      [{ ...ECHO, listen: fleet.port }, 'CONFLICT', 'the port is in use'],
      [{ ...ECHO, listen: 70000 }, 'INVALID_INPUT', 'not an address'],
      [ECHO, 'INVALID_INPUT', 'either host or listen'],
      [{ ...SHOP, listen: 0 }, 'INVALID_INPUT', 'either host or listen'],
      [{ ...SHOP, service: 'echo' }, 'CONFLICT', 'already leads to "web"'],
      [{ ...SHOP, service: 'wbe' }, 'UNKNOWN_SERVICE', 'it offers "web", "echo"'],
      [{ ...SHOP, agent: 'nobody' }, 'NOT_FOUND', 'no agent has the id'],
      [{ ...SHOP, host: 'HUB.example.com.' }, 'CONFLICT', 'the name of this server'],
      [{ ...SHOP, host: 'web--later.hub.example.com' }, 'CONFLICT', 'SERVICE--AGENT.DOMAIN'],
      ...badHosts.map((host) => [{ ...SHOP, host }, 'INVALID_INPUT', 'is not a host name']),
    ]) {
      const { error } = (await publish(fleet, request)).body;
      expect(error, JSON.stringify(request)).toEqual({
        code,
        message: expect.stringContaining(text),
      });
    }
    expect(stored(fleet)).toHaveLength(1);
    const racing = ['a', 'b', 'c'].map((name) => publish(fleet, { ...SHOP, host: `${name}.test` }));
    const codes = (await Promise.all(racing)).map(({ body }) => body.error?.code ?? 'ok');
    expect(codes.sort()).toEqual(['LIMIT_EXCEEDED', 'LIMIT_EXCEEDED', 'ok']);
  });

  it('cannot take the name by which the admin reaches the server', async () => {
    const fleet = await start();
    const headers = { host: `${SHOP.host}:443`, authorization: `Bearer ${fleet.admin}` };
    const request = http.request(fleet.http + PATH, { method: 'POST', headers, agent: false });
    expect((await answerTo(request.end(JSON.stringify(SHOP)))).statusCode).toBe(409);
  });

  it('end with their device, and do not pass to a new one with its id', async () => {
    const fleet = await start();
    const { body } = await publish(fleet, { ...ECHO, listen: 0 });
    await publish(fleet, SHOP);
    await fleet.api('DELETE', '/v1/agents/kiosk');
    await fleet.addAgent('kiosk', { services: services() });
    expect(await listed(fleet)).toEqual([]);
    expect((await talk(portOf(body), '').closed).code).toBe('ECONNREFUSED');
    expect((await visit(fleet, '/v1/agents')).statusCode).toBe(401);
    await expect.poll(() => stored(fleet)).toEqual([]);
  });

  it('stay ended if the server stopped before it removed their records', async () => {
    const first = await start();
    await publish(first, SHOP);
    const copy = tempFolder();
    cpSync(join(first.data, 'publications'), copy, { recursive: true });
    await first.api('DELETE', '/v1/agents/kiosk');
    await first.createToken({ kind: 'agent', agent: 'kiosk' });
    await first.control.close({ timeout: 0 });
    cpSync(copy, join(first.data, 'publications'), { recursive: true });
    const fleet = await start({ data: first.data });
    expect((await visit(fleet, '/v1/agents')).statusCode).toBe(401);
    await expect.poll(() => stored(fleet)).toEqual([]);
  });

  it('are managed by backdial publish', async () => {
    const server = await startCliServer();
    await server.addDevice('kiosk', { services: services() });
    const run = (...words) => server.run(['publish', ...words]);
    const [port, host, neither] = await Promise.all([
      run('kiosk', 'echo', '--listen', '0'),
      run('--host', SHOP.host, 'kiosk', 'web'),
      run('kiosk', 'web'),
    ]);
    expect(host.stdout).toBe(`${SHOP.host}\n`);
    expect(neither).toMatchObject({ code: 2, stderr: expect.stringContaining('--host NAME') });
    const number = portOf({ listen: port.stdout });
    await reach(number);
    expect((await run('list')).stdout).toMatch(/shop.example.com +http +kiosk +web +open/);
    expect((await run('remove', number, 'SHOP.example.com')).code).toBe(0);
    expect(await server.api('GET', PATH)).toEqual({ publications: [] });
  });
});

describeWith(['redis-server'], 'publications in a cluster', () => {
  it('are served by every node, and removal on one ends connections on another', async () => {
    const [, a, b] = await startCluster(startFullNode, 2);
    await a.addAgent('kiosk', { services: services() });
    await publish(a, SHOP);
    await expect.poll(async () => (await visit(b, '/x')).body).toBe('shop.example.com/x');
    const open = await holdOpen(b);
    await a.api('DELETE', `${PATH}/${SHOP.host}`);
    await Promise.all(open.map(({ closed }) => closed));

    // Both nodes are on this machine, so the second finds the port taken until the first stops.
    const { body } = await publish(b, { ...ECHO, listen: 0 });
    await reach(portOf(body));
    await expect.poll(async () => (await listed(a))[0]?.error).toContain('the port is in use');
    await b.control.close({ timeout: 0 });
    await expect.poll(() => listed(a), { timeout: 10_000 }).toEqual([body]);
    await reach(portOf(body));
  });
});
