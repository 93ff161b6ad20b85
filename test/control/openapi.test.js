import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { json, text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { ROUTES } from '../../dist/control/api/routes.js';
import { serveFolder } from '../../dist/device/files/serve-folder.js';
import { readPage } from '../support/code-blocks.js';
import { linesOf, startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';

const BODIES = {
  createPublication: { agent: 'kiosk', service: 'raw', host: 'shop.test' },
  createJob: { command: 'hello' },
  tagAgent: { tags: ['x'] },
  createToken: { kind: 'enroll', uses: 2 },
};
/** These undo what the others need, so they come last. */
const LAST = ['kickAgent', 'revokeToken', 'forgetAgent'];

async function operations({ api }) {
  const { paths } = (await api('GET', '/v1/openapi.json', { token: null })).body;
  return Object.entries(paths)
    .filter(([path]) => !path.includes('/http/'))
    .flatMap(([path, item]) =>
      Object.entries(item).map(([method, op]) => ({ path, method, ...op })),
    )
    .sort((a, b) => LAST.indexOf(a.operationId) - LAST.indexOf(b.operationId));
}

describe('the OpenAPI document', () => {
  it('has every route, as docs/http-api.md does', async () => {
    const listed = (await operations(await startFleet())).map(
      ({ method, path }) => `${method} ${path}`,
    );
    const routes = ROUTES.map(({ method, path }) => `${method} ${path.replace(/:(\w+)/g, '{$1}')}`);
    expect(listed.sort()).toEqual(routes.sort());
    const page = readPage('docs/http-api.md');
    for (const { method, path } of ROUTES)
      expect(page).toContain(`\`${method.toUpperCase()} ${path}\``);
  });

  it.each(['', '/fleet'])('leads a client to the API below the prefix "%s"', async (prefix) => {
    const { servers } = (await (await startFleet()).api('GET', '/v1/openapi.json')).body;
    const base = new URL(servers[0].url, `https://hub.example.com${prefix}/v1/openapi.json`);
    expect(base.href).toBe(`https://hub.example.com${prefix}/`);
  });

  it('describes what each route really answers, and which need a token', async () => {
    const [fleet, folder] = [await startFleet(), tempFolder()];
    writeFileSync(join(folder, 'note'), 'text');
    await fleet.addAgent('kiosk', {
      commands: { hello: () => 'hola' },
      folders: { hello: serveFolder({ path: folder, writable: true }) },
    });
    const job = await fleet.api('POST', '/v1/jobs', { json: BODIES.createJob });
    const spare = await fleet.createToken({ kind: 'operator' });
    for (const { path, method, operationId, security, responses } of await operations(fleet)) {
      const id =
        { jobs: job.body.id, tokens: spare.id, publications: 'shop.test' }[path.split('/')[2]] ??
        'kiosk';
      const call = [
        method.toUpperCase(),
        path
          .replace('{id}', id)
          .replace('{name}', 'hello')
          .replace('{service}', 'raw')
          .replace(/content$/, '$&?path=note'),
      ];
      const anonymous = await fleet.request(...call, { token: null });
      expect([operationId, anonymous.status]).toEqual([operationId, security ? 200 : 401]);

      const response = await fleet.request(...call, { json: BODIES[operationId] });
      expect(responses, operationId).toHaveProperty(String(response.status));
      if (response.status === 204) continue;
      const type = response.headers.get('content-type').split(';')[0];
      if (operationId === 'watchAgents') await fleet.createToken({ kind: 'agent', agent: 'new' });
      const body = type.endsWith('ndjson')
        ? (await linesOf(response).next()).value
        : await response[type.endsWith('json') ? 'json' : 'text']();
      const schema = z.fromJSONSchema(responses[response.status].content[type].schema);
      expect(schema.safeParse(body).error, operationId).toBeUndefined();
    }
  });
});

describe('the port', () => {
  it('answers an unknown route with a coded error', async () => {
    const { api } = await startFleet();
    expect(await api('GET', '/v1/devices')).toMatchObject({
      status: 404,
      body: { error: { code: 'NOT_FOUND' } },
    });
  });

  it.each([
    ['GET', '/v1/agents/kiosk/commands/reload', 'POST'],
    ['PUT', '/v1/agents/kiosk', 'GET, PATCH, DELETE'],
  ])('answers %s %s with the methods that the route takes', async (method, path, allow) => {
    const response = await (await startFleet()).request(method, path);
    expect([response.status, response.headers.get('allow')]).toEqual([405, allow]);
    expect((await response.json()).error.message).toContain(allow.replaceAll(',', ' or'));
  });

  it.each([
    ['timeout=5s', 'timeout: must be a number of milliseconds'],
    ['tags=lobby', 'the keys are timeout, wait, tag, concurrency'],
  ])('says what to write in place of the query %s', async (query, remedy) => {
    const { body } = await (await startFleet()).api('POST', `/v1/commands/reload?${query}`);
    expect(body.error.message).toContain(remedy);
  });

  it.each([
    [408, 'TIMEOUT', 'GET /healthz HTTP/1.1\r\nHost:'],
    [431, 'LIMIT_EXCEEDED', `GET /healthz HTTP/1.1\r\nHost: ${'x'.repeat(2000)}\r\n\r\n`],
    [400, 'INVALID_INPUT', 'SSH-2.0-OpenSSH\r\n'],
  ])('answers a request that it cannot read with %i and %s', async (status, code, sent) => {
    const { port } = await startFleet({ limits: { handshakeTimeout: 1000, headerBytes: 1024 } });
    const socket = connect(port, '127.0.0.1');
    socket.write(sent);
    const [head, body] = (await text(socket)).split('\r\n\r\n');
    expect([head.split(' ')[1], JSON.parse(body).error.code]).toEqual([`${status}`, code]);
  });

  it('cuts a running answer, and writes nothing into it, when rubbish follows its request', async () => {
    const { port, admin } = await startFleet();
    const socket = connect(port, '127.0.0.1');
    socket.write(`GET /v1/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${admin}\r\n\r\n`);
    await once(socket, 'readable');
    socket.write('rubbish\r\n');
    expect(await text(socket)).toMatch(/^HTTP\/1.1 200 OK\r\n(.+\r\n)+\r\n$/);
  });

  it('answers a request that offers h2c as an ordinary one', async () => {
    const { http } = await startFleet();
    const headers = { connection: 'Upgrade', upgrade: 'h2c' };
    const [response] = await once(get(`${http}/healthz`, { headers, agent: false }), 'response');
    expect(await json(response)).toEqual({ status: 'ok' });
  });

  it('lets only the pages of listed origins read its answers', async () => {
    const { request } = await startFleet({ origins: ['https://dash.example'] });
    const allowedFor = async (origin) => {
      const headers = { origin, 'access-control-request-method': 'POST' };
      const response = await request('OPTIONS', '/v1/tokens', { token: null, headers });
      return response.headers.get('access-control-allow-origin');
    };
    expect(await allowedFor('https://dash.example')).toBe('https://dash.example');
    expect(await allowedFor('https://other.example')).toBeNull();
  });
});
