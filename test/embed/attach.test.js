import { once } from 'node:events';
import { Agent, createServer, request as httpRequest } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { createClient } from 'graphql-ws';
import { describe, expect, it, onTestFinished } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { runCli } from '../support/cli.js';
import { startRedis } from '../support/redis.js';
import { describeWith } from '../support/system.js';
import { HOSTS, embed, listen, openControl } from './hosts.js';

const commands = { echo: (input) => input };

/** Sends `head` as a request's first lines, and resolves with all that comes back. */
function talk(port, ...head) {
  const socket = connect(port, '127.0.0.1');
  socket.write([...head, 'Host: localhost', 'Connection: close', '', ''].join('\r\n'));
  return text(socket);
}

async function firstMessage(url, options) {
  const socket = new WebSocket(url, options);
  const [message] = await once(socket, 'message');
  socket.terminate();
  return String(message);
}

async function expectHostAt(origin, path) {
  const headers = { 'content-type': 'application/json' };
  const response = await fetch(origin + path, { method: 'POST', headers, body: '[1]' });
  expect(await response.json()).toEqual({ host: [1] });
  expect(await firstMessage(`${origin}/chat`)).toBe('the host');
}

describe.each(Object.keys(HOSTS))('a control plane below a prefix of %s', (name) => {
  it('serves agents, the HTTP API, GraphQL and connect()', async () => {
    const { control, url, admin, api, addAgent, addClient } = await embed(await HOSTS[name]());
    await addAgent('kiosk', { commands });
    const headers = { 'content-type': 'application/json' };
    const post = async (path, json) => (await api('POST', path, { json, headers })).body;
    expect(await control.server.dialer('kiosk').call('echo', 1)).toBe(1);
    expect(await (await addClient()).dialer('kiosk').call('echo', 2)).toBe(2);
    expect(await post('/v1/agents/kiosk/commands/echo', [3])).toEqual([3]);
    expect((await api('GET', '/v1/agents', { token: null })).status).toBe(401);

    const query = '{ agent(id: "kiosk") { online } }';
    const expected = { data: { agent: { online: true } } };
    expect(await post('/graphql', { query })).toEqual(expected);
    const connectionParams = { authorization: `Bearer ${admin}` };
    const client = createClient({
      url: `${url}/graphql`,
      webSocketImpl: WebSocket,
      connectionParams,
    });
    onTestFinished(() => client.dispose());
    expect((await client.iterate({ query }).next()).value).toEqual(expected);
  });

  it('leaves the host its routes and WebSockets, and gives the prefix back on close', async () => {
    const { control, origin } = await embed(await HOSTS[name]());
    for (const path of ['/', '/fleets', '/v1/tokens', '/a/fleet/'])
      await expectHostAt(origin, path);
    await control.close();
    await expectHostAt(origin, '/fleet/v1/tokens');
  });
});

describe('the server of the host', () => {
  it('keeps its settings and listeners', async () => {
    const host = createServer({ requestTimeout: 70_000, keepAliveTimeout: 1234 });
    const state = () => ({
      settings: [host.requestTimeout, host.headersTimeout, host.keepAliveTimeout, host.timeout],
      maxConnections: host.maxConnections,
      listeners: Object.fromEntries(host.eventNames().map((n) => [n, host.listenerCount(n)])),
    });
    const { emit } = host;
    const before = state();
    const control = (await openControl()).attach(host, { prefix: '/fleet/' });
    const listeners = {
      ...before.listeners,
      upgrade: 1,
      listening: before.listeners.listening + 1,
    };
    expect(state()).toEqual({ ...before, listeners });
    await control.close();
    expect(state()).toEqual(before);
    expect(host.emit).toBe(emit);
  });

  it('answers Expect and unreadable requests itself, outside the prefix', async () => {
    const { host, port } = await embed(createServer());
    host.on('checkContinue', (_, response) => response.writeHead(402).end());
    host.on('checkExpectation', (_, response) => response.writeHead(418).end());
    host.on('clientError', (_, socket) => socket.end('the host'));
    const get = (path, wish) => talk(port, `GET ${path} HTTP/1.1`, `Expect: ${wish}`);
    expect(await get('/', '100-continue')).toMatch(/^HTTP.1.1 402/);
    expect(await get('/', 'tea')).toMatch(/^HTTP.1.1 418/);
    expect(await get('/fleet/v1/me', '100-continue')).toMatch(/^HTTP.1.1 100.*HTTP.1.1 401/s);
    expect(await get('/fleet/v1/me', 'tea')).toMatch(/^HTTP.1.1 417/);
    expect(await talk(port, 'not http')).toBe('the host');
  });

  it('gets an upgrade as a request if it has no listener for upgrades', async () => {
    const { port } = await embed(createServer(({ url }, response) => response.end(`host ${url}`)));
    const offer = (path, protocol) =>
      talk(port, `GET ${path} HTTP/1.1`, 'Connection: upgrade', `Upgrade: ${protocol}`);
    expect(await offer('/chat', 'websocket')).toMatch(/host \/chat$/);
    expect(await offer('/fleet/v1/me', 'h2c')).toMatch(/^HTTP.1.1 401/);
  });

  it('shares a connection with us, and keeps its own request when ours are cut', async () => {
    const { control, host, origin, admin } = await embed(createServer());
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    const headers = { authorization: `Bearer ${admin}` };
    const get = async (path) =>
      text((await once(httpRequest(origin + path, { agent, headers }).end(), 'response'))[0]);
    const listeners = new Set();
    for (let i = 0; i < 3; i++) {
      if (i > 0) expect(await get('/fleet/v1/me')).toContain('admin');
      const answer = get('/');
      const [{ socket }, response] = await once(host, 'request');
      listeners.add(socket.listenerCount('close'));
      if (i === 2) await control.close({ timeout: 0 });
      response.end('the host');
      expect(await answer).toBe('the host');
    }
    // We count a connection with a listener, so this shows that we had let go of it each time.
    expect(listeners.size).toBe(1);
  });

  it('can close after us, though a request of ours never finished', async () => {
    const { control, host, port, admin, addAgent, addClient } = await embed();
    await addAgent('kiosk');
    await addClient();
    const socket = connect(port, '127.0.0.1').on('error', () => {});
    const head = `Host: a\r\nAuthorization: Bearer ${admin}\r\nContent-Length: 9`;
    socket.write(`POST /fleet/v1/tokens HTTP/1.1\r\n${head}\r\nExpect: 100-continue\r\n\r\n`);
    await once(socket, 'data');
    await control.close({ timeout: 0 });
    expect(await new Promise((resolve) => host.close(resolve))).toBeUndefined();
  });
});

describe('the prefix', () => {
  it("is in the gateway's X-Forwarded-Prefix and redirects", async () => {
    const { request, addAgent, url, admin } = await embed();
    const service = createServer(({ url: path, headers }, response) => {
      if (path === '/old') response.writeHead(302, { location: '/new?a' }).end();
      else response.end(`${headers['x-forwarded-prefix']} ${path}`);
    });
    new WebSocketServer({ server: service }).on('connection', (ws, { url }) => ws.send(url));
    await addAgent('kiosk', { services: { web: `127.0.0.1:${(await listen(service)).port}` } });
    const root = '/v1/agents/kiosk/http/web';
    const response = await request('GET', `${root}/old`);
    expect(new URL(response.url).pathname).toBe(`/fleet${root}/new`);
    expect(await response.text()).toBe(`/fleet${root} /new?a`);
    const headers = { authorization: `Bearer ${admin}` };
    expect(await firstMessage(`${url}${root}/live`, { headers })).toBe('/live');
  });

  it('redirects to the console, and is named when a route is unknown', async () => {
    const { http, api } = await embed();
    expect((await fetch(`${http}?a=1`)).url).toBe(`${http}/?a=1`);
    expect((await api('GET', '/no')).body.error.message).toContain('/fleet/v1/openapi.json');
  });

  it('comes before the path for agents', async () => {
    const { control, url, addAgent } = await embed(undefined, () => ({ path: '/agents' }));
    await addAgent('kiosk', { url: `${url}/agents` });
    expect(await control.server.agents()).toMatchObject([{ id: 'kiosk' }]);
  });

  it('works with --server', async () => {
    const { http, admin, addAgent } = await embed();
    await addAgent('kiosk', { commands: { hello: () => 'hola' } });
    const env = { BACKDIAL_TOKEN: admin };
    const run = async (...args) => (await runCli([...args, '--server', http], { env })).stdout;
    expect(await run('agents')).toContain('kiosk');
    expect(await run('call', 'kiosk', 'hello', '--wait', '10s')).toContain('hola');
  });
});

describeWith(['redis-server'], 'a cluster of embedded control planes', () => {
  it('shares tokens, and relays calls below the prefix', async () => {
    const { url: redis } = await startRedis();
    const options = (advertise) => ({ cluster: { redis, advertise } });
    const [a, b] = [await embed(undefined, options), await embed(HOSTS.Express(), options)];
    const { token } = await b.control.createToken({ kind: 'agent', agent: 'kiosk' });
    await a.addAgent('kiosk', { token, commands });
    const client = await b.addClient();
    expect(await client.dialer('kiosk').call('echo', 1, { wait: 30_000 })).toBe(1);
    await expect.poll(() => b.control.server.agents()).toMatchObject([{ node: a.url }]);
  });
});
