import { execFile } from 'node:child_process';
import { connect } from 'node:net';
import { promisify } from 'node:util';
import { auditServer } from 'graphql-http';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { tempFolder } from '../../support/folder.js';
import { heldCommand, startGraphql } from '../../support/graphql.js';
import { collect } from '../../support/link.js';

const JSON_BODY = { 'content-type': 'application/json' };
const STREAM = 'subscription { stream(agent: "a", command: "x") { json } }';
const path = (query) => `/graphql?query=${encodeURIComponent(query)}`;
const refusal = (status, code) => ({ status, body: { errors: [{ extensions: { code } }] } });

describe('GraphQL over HTTP', () => {
  it("passes every check of graphql-http's audit", async () => {
    const { http, admin } = await startGraphql();
    const fetchFn = (url, init = {}) =>
      fetch(url, { ...init, headers: { ...init.headers, authorization: `Bearer ${admin}` } });
    const results = await auditServer({ url: `${http}/graphql`, fetchFn });
    expect(results.filter(({ name }) => name.startsWith('MUST')).length).toBeGreaterThan(10);
    const failed = results.filter(({ status }) => status !== 'ok');
    expect(failed.map(({ name, reason }) => `${name}: ${reason}`)).toEqual([]);
  });

  it('refuses a request as a whole under a status, in the shape that clients read', async () => {
    const { api } = await startGraphql({ limits: { graphqlRequestBytes: 1000 } });
    const post = (init) => api('POST', '/graphql', { headers: JSON_BODY, ...init });
    const json = { query: '{ __typename }' };
    const kick = path('mutation { kick(agent: "a") }');
    for (const [answer, status, code = 'INVALID_INPUT'] of [
      [await post({ json, token: null }), 401, 'UNAUTHORIZED'],
      [
        await post({ json, token: null, headers: { accept: 'text/event-stream' } }),
        401,
        'UNAUTHORIZED',
      ],
      [await post({ body: 'x'.repeat(1001) }), 413, 'LIMIT_EXCEEDED'],
      [await post({ body: '{' }), 400],
      [await post({ json, headers: {} }), 415],
      [await post({ json, headers: { ...JSON_BODY, accept: 'text/html' } }), 406],
      [await api('PATCH', '/graphql'), 405],
      [await api('GET', kick), 405],
      [await api('GET', kick, { headers: { accept: 'text/event-stream' } }), 405],
    ]) {
      expect(answer).toMatchObject(refusal(status, code));
    }
  });

  it('reads a body after a BOM, and a query string with a question mark in it', async () => {
    const { api } = await startGraphql();
    const body = '\ufeff{"query":"{ agents { total } }","operationName":""}';
    const none = { status: 200, body: { data: { agents: { total: 0 } } } };
    expect(await api('POST', '/graphql', { body, headers: JSON_BODY })).toEqual(none);
    expect(await api('GET', '/graphql?query={agents(search:"?"){total}}')).toEqual(none);
  });

  it('gives a client that takes either JSON for a query, and events for a subscription', async () => {
    const { request, addAgent } = await startGraphql();
    await addAgent('a', { commands: { x: () => 1 } });
    const headers = { accept: 'application/json, text/event-stream' };
    expect(await (await request('GET', path('{ __typename }'), { headers })).json()).toEqual({
      data: { __typename: 'Query' },
    });
    expect(await (await request('GET', path(STREAM), { headers })).text()).toBe(
      ':\n\nevent: next\ndata: {"data":{"stream":{"json":1}}}\n\nevent: complete\ndata:\n\n',
    );
  });

  it('keeps a silent event stream alive with a comment each 12 s', async () => {
    const { request } = await startGraphql();
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    onTestFinished(() => vi.useRealTimers());
    const headers = { accept: 'text/event-stream' };
    const silent = path('subscription { agentEvents { type } }');
    const { body } = await request('GET', silent, { headers });
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    for (let n = 0; n < 3; n++) {
      expect((await reader.read()).value).toBe(':\n\n');
      vi.advanceTimersByTime(12_000);
    }
    await reader.cancel();
  });

  it('leaves nothing running for requests that were pipelined on a connection that is cut', async () => {
    const { port, admin, addAgent, ask } = await startGraphql();
    const held = heldCommand(1);
    await addAgent('a', { commands: { x: held.run, ok: () => 1 } });
    const socket = connect(port, '127.0.0.1');
    onTestFinished(() => socket.destroy());
    const head = `Host: x\r\nAuthorization: Bearer ${admin}\r\nAccept: text/event-stream`;
    socket.write(`GET ${path(STREAM)} HTTP/1.1\r\n${head}\r\n\r\n`.repeat(3));
    await expect.poll(() => held.runs).toBeGreaterThan(0);
    await ask('mutation { call(agent: "a", command: "ok") { json } }');
    socket.destroy();
    await expect.poll(() => held.runs - held.cancelled).toBe(0);
  });

  it('is loaded at the start, once, and the command line can skip its development check', async () => {
    const script = `
      import { createRequire } from 'node:module';
      import { skipGraphqlDevelopmentCheck } from './dist/cli/internals.js';
      skipGraphqlDevelopmentCheck();
      const { createControlPlane } = await import('backdial/control');
      const require = createRequire(process.cwd() + '/');
      const loaded = () => Object.keys(require.cache).some((p) => /node_modules.graphql.execution/.test(p));
      const control = await createControlPlane({ data: process.argv[1] });
      const { url } = await control.listen(0);
      const before = loaded();
      await fetch(url.replace('ws', 'http') + '/graphql');
      const after = loaded();
      const { isObjectType } = await import('graphql');
      // The slow check throws for a namesake from another copy.
      const fast = !isObjectType({ [Symbol.toStringTag]: 'GraphQLObjectType' });
      const once = isObjectType === require('graphql').isObjectType;
      console.log(JSON.stringify({ before, after, fast, once, env: process.env.NODE_ENV }));
      await control.close({ timeout: 0 });`;
    const args = ['--input-type=module', '-e', script, tempFolder()];
    const env = { ...process.env, NODE_ENV: 'staging' };
    const { stdout } = await promisify(execFile)(process.execPath, args, { env });
    const expected = { before: true, after: true, fast: true, once: true, env: 'staging' };
    expect(JSON.parse(stdout)).toEqual(expected);
  });
});

describe('an event stream that carries many operations', () => {
  const reserve = async ({ request }) => ({
    'x-graphql-event-stream-token': await (await request('PUT', '/graphql')).text(),
  });

  it('serves only the token that reserved it, and only once it is open', async () => {
    const fleet = await startGraphql();
    const { api, request, createToken } = fleet;
    const key = await reserve(fleet);
    const json = { query: '{ __typename }', extensions: { operationId: '1' } };
    const start = (init) =>
      api('POST', '/graphql', { json, headers: { ...key, ...JSON_BODY }, ...init });
    expect(await start()).toMatchObject(refusal(409, 'CONFLICT'));
    const headers = { ...key, accept: 'text/event-stream' };
    const { token } = await createToken({ kind: 'operator' });
    expect(await api('GET', '/graphql', { headers, token })).toMatchObject(
      refusal(404, 'NOT_FOUND'),
    );
    const stream = await request('GET', '/graphql', { headers });
    expect(await api('GET', '/graphql', { headers })).toMatchObject(refusal(409, 'CONFLICT'));
    expect(await start({ token })).toMatchObject(refusal(404, 'NOT_FOUND'));
    expect((await start()).status).toBe(202);
    await stream.body.cancel();
    await expect.poll(async () => (await start()).status).toBe(404);
  });

  it.each([{ graphqlLoginTimeout: 10 }, { graphqlLogins: 1 }])(
    'is forgotten if it is not opened, under %o',
    async (limits) => {
      const fleet = await startGraphql({ limits: { graphqlLoginTimeout: Infinity, ...limits } });
      const headers = await reserve(fleet);
      await reserve(fleet);
      await expect
        .poll(async () => (await fleet.api('POST', '/graphql', { headers })).status)
        .toBe(404);
    },
  );

  it('bounds its operations', async () => {
    const { client, addAgent } = await startGraphql({ limits: { graphqlOperations: 1 } });
    await addAgent('a', { commands: { x: heldCommand(1).run } });
    const { run } = client('graphql-sse on a single connection');
    await run(STREAM).next();
    expect(await collect(run(STREAM))).toMatchObject([{ broken: { response: { status: 429 } } }]);
  });
});
