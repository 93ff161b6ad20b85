import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { PREFIX, answerTo, mirror, scripted, startGateway, talk } from '../../support/gateway.js';

const seen = async (answer) => JSON.parse((await answer).body);

describe('a request through the gateway', () => {
  it('keeps its method, its body and the very bytes of its path', async () => {
    const { ask } = await startGateway(mirror);
    for (const url of ['/a%2Fb//c', '//x/../y?q=%zz&r=a/b', '/%e9;v=1', '/?']) {
      const request = ask(url, { method: 'PATCH', body: 'hola' });
      expect(await seen(request)).toMatchObject({ method: 'PATCH', url, body: 'hola' });
    }
    expect((await seen(ask(''))).url).toBe('/');
    expect((await seen(ask('?a=/b'))).url).toBe('/?a=/b');
  });

  it('reaches an id and a service whose names need escaping', async () => {
    const { ask, fleet, web } = await startGateway(mirror);
    await fleet.addAgent('site:1', { services: { 'my web/2': web.port } });
    const prefix = '/v1/agents/site%3A1/http/my%20web%2F2';
    expect((await seen(ask('/x', { prefix }))).url).toBe('/x');
    expect((await ask('/x', { prefix: '/v1/agents/%e9/http/web' })).statusCode).toBe(400);
  });

  it('keeps repeated headers, their order, and bytes beyond ASCII, both ways', async () => {
    const disposition = 'Content-Disposition: attachment; filename="caf\xc3\xa9"';
    const lines = ['Content-Length: 2', 'X-A: 1', 'X-A: caf\xe9', disposition];
    const service = scripted(`HTTP/1.1 299 Fine\r\n${lines.join('\r\n')}\r\n\r\nok`);
    const { head, fleet } = await startGateway(service);
    let asked = '';
    service.on('connection', (s) => s.on('data', (bytes) => (asked += bytes.toString('latin1'))));
    const client = talk(fleet.port, `${head('PUT / HTTP/1.1', ...lines)}hi`);
    await expect.poll(client.heard).toMatch(/^HTTP\/1.1 299 Fine\r\n.*ok$/s);
    for (const message of [asked, client.heard()]) {
      expect(message).toContain(lines.slice(1).join('\r\n'));
      expect(message).toContain('Content-Length: 2\r\n');
    }
  });

  it('loses the headers that belong to one hop, both ways', async () => {
    const { ask } = await startGateway((request, response) => {
      response.setHeader('Connection', 'X-Hop').setHeader('X-Hop', 'device');
      response.setHeader('Proxy-Authenticate', 'Basic');
      return mirror(request, response);
    });
    const headers = { connection: 'x-hop', 'x-hop': '1', 'keep-alive': 'max=1', te: 'gzip' };
    const answer = await ask('/', { headers });
    expect(Object.keys(answer.headers).join()).not.toMatch(/x-hop|proxy-/);
    expect(Object.keys((await seen(answer)).headers).join()).not.toMatch(/x-hop|keep-alive|\bte\b/);
  });

  it('stays one request whatever its method, and whatever Connection names', async () => {
    const { ask } = await startGateway(mirror);
    const body = 'GET /second HTTP/1.1\r\nHost: x\r\n\r\n';
    for (const [name, value] of [
      ['content-length', body.length],
      ['transfer-encoding', 'chunked'],
    ]) {
      const headers = { [name]: value, connection: name };
      expect(await seen(ask('/', { method: 'DELETE', headers, body }))).toMatchObject({ body });
    }
  });

  it('is not sent in chunks when it has no body', async () => {
    const client = (await startGateway(mirror)).raw('POST / HTTP/1.0');
    await client.closed;
    expect(client.heard()).toContain('"content-length":"0"');
  });

  it('carries trailers both ways', async () => {
    const { open } = await startGateway(async (request, response) => {
      await text(request);
      response.writeHead(200, { trailer: 'x-sum' }).write(request.headers.te);
      response.addTrailers({ 'x-sum': `${request.trailers['x-sum']} back` });
      response.end();
    });
    const request = open('/', { method: 'POST', headers: { trailer: 'x-sum', te: 'trailers' } });
    request.addTrailers({ 'x-sum': 'there' });
    expect(await answerTo(request.end('data'))).toMatchObject({
      body: 'trailers',
      headers: { trailer: 'x-sum' },
      trailers: { 'x-sum': 'there back' },
    });
  });

  it('leaves it to the service to answer Expect: 100-continue', async () => {
    const service = createServer().on('checkContinue', (request, response) => {
      if (request.url === '/full') return void response.writeHead(507).end();
      response.writeContinue();
      request.pipe(response);
    });
    const { raw } = await startGateway(service);
    const put = (path) => raw(`PUT ${path} HTTP/1.1`, 'Expect: 100-continue', 'Content-Length: 4');
    const refused = put('/full');
    await refused.closed;
    expect(refused.heard()).toMatch(/^HTTP\/1.1 507/);
    const taken = put('/');
    await expect.poll(taken.heard).toBe('HTTP/1.1 100 Continue\r\n\r\n');
    taken.socket.write('hola');
    await expect.poll(taken.heard).toMatch(/Continue\r\n\r\nHTTP\/1.1 200.*hola/s);
  });

  it('answers HEAD, 204 and 304 with no body, and goes on', async () => {
    const { head, fleet, web } = await startGateway(({ url }, response) => {
      const status = Number(url.slice(1));
      response.writeHead(status, status === 204 ? {} : { 'content-length': 4 }).end('body');
    });
    const lines = ['HEAD /200', 'GET /204', 'GET /304', 'GET /201'];
    const client = talk(fleet.port, lines.map((line) => head(`${line} HTTP/1.1`)).join(''));
    await expect.poll(client.heard).toMatch(/body$/);
    expect(
      client
        .heard()
        .match(/(?<=^HTTP\/1.1 )\d+|Length: \d|body/gm)
        .join(),
    ).toBe('200,Length: 4,204,304,Length: 4,201,Length: 4,body');
    expect(web.sockets).toHaveLength(1);
  });
});

describe('streaming through the gateway', () => {
  it('holds nothing back: each side waits until the other has seen its last piece', async () => {
    const { open } = await startGateway((request, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();
      request.pipe(response);
    });
    const request = open('/', { method: 'POST' });
    request.flushHeaders();
    const [response] = await once(request, 'response');
    expect(response.headers['x-accel-buffering']).toBe('no');
    for (const event of ['data: 1\n\n', 'data: 2\n\n', 'data: 3\n\n']) {
      request.write(event);
      expect(String(await once(response, 'data'))).toBe(event);
    }
    request.end();
    await once(response, 'end');
  });

  it('carries large bodies whole, both ways at once', async () => {
    const { ask } = await startGateway((request, response) => request.pipe(response));
    const body = randomBytes(4 << 20);
    expect((await ask('/', { method: 'PUT', body })).bytes.equals(body)).toBe(true);
  });

  it('stalls a service whose client does not read', async () => {
    let written = 0;
    const block = Buffer.alloc(1 << 20);
    const { open, fleet } = await startGateway((_request, response) => {
      const more = (error) => error ?? (written++ < 512 && response.write(block, more));
      more();
    });
    await once(open('/').end(), 'response');
    // Each ping crosses the same link, so the transfer has had every chance to move.
    for (let still = 0, before; still < 30; still = written === before ? still + 1 : 0) {
      before = written;
      await fleet.api('GET', '/v1/agents/device');
    }
    expect(written).toBeLessThan(64);
  });

  it('delivers the rest of an upload to a service that has answered early', async () => {
    let received;
    const { open } = await startGateway((request, response) => {
      let size = 0;
      request.on('data', (chunk) => (size += chunk.length)).on('end', () => (received = size));
      response.writeHead(202).write('early', () => response.end());
    });
    const request = open('/', { method: 'PUT' });
    request.write('x');
    expect((await answerTo(request)).statusCode).toBe(202);
    request.end(Buffer.alloc(4 << 20));
    await expect.poll(() => received).toBe((4 << 20) + 1);
  });

  it('reads a body that ends with the connection', async () => {
    const service = scripted('HTTP/1.0 200 OK\r\n\r\nold style', { end: true });
    const { ask, fleet } = await startGateway(service);
    expect((await ask('/')).body).toBe('old style');
    await expect.poll(() => fleet.audited().at(-1)).toMatchObject({ name: 'web', outcome: 'ok' });
  });
});

describe('where a request came from', () => {
  const claims = {
    'x-forwarded-for': '192.0.2.1, 198.51.100.7',
    'x-forwarded-host': 'hub.example',
    'x-forwarded-proto': 'https',
    'x-forwarded-prefix': '/fleet/',
    x_forwarded_for: '192.0.2.2',
    'x-real-ip': '192.0.2.3',
    forwarded: 'for=192.0.2.4',
  };

  it('is what the server saw, whatever the client claims', async () => {
    const { ask, fleet } = await startGateway(mirror);
    expect((await seen(ask('/', { headers: claims }))).headers).toEqual({
      host: 'localhost',
      via: '1.1 backdial',
      connection: 'keep-alive',
      'x-forwarded-for': '127.0.0.1',
      'x-forwarded-host': `127.0.0.1:${fleet.port}`,
      'x-forwarded-proto': 'http',
      'x-forwarded-prefix': PREFIX,
    });
  });

  it('is what a trusted proxy says', async () => {
    const { ask } = await startGateway(mirror, { trustProxy: ['127.0.0.1'] });
    expect((await seen(ask('/', { headers: claims }))).headers).toMatchObject({
      'x-forwarded-for': '198.51.100.7',
      'x-forwarded-host': 'hub.example',
      'x-forwarded-proto': 'https',
      'x-forwarded-prefix': `/fleet${PREFIX}`,
    });
  });
});
