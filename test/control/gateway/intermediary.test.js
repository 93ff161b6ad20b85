// What RFC 9110 and RFC 9112 ask of every server and every gateway.
import { describe, expect, it } from 'vitest';
import { PREFIX, mirror, startGateway, talk } from '../../support/gateway.js';

const seen = async (answer) => JSON.parse((await answer).body);

describe('a request in absolute form', () => {
  it('is routed by its path, and its host replaces the Host header', async () => {
    const { ask } = await startGateway(mirror);
    const prefix = `HTTP://hub.example.com:8080${PREFIX}`;
    const { url, headers } = await seen(ask('/a%2Fb?c=http://d/', { prefix }));
    expect([url, headers['x-forwarded-host']]).toEqual([
      '/a%2Fb?c=http://d/',
      'hub.example.com:8080',
    ]);
    expect((await ask('/healthz', { prefix: 'http://hub' })).statusCode).toBe(200);
    expect((await ask('', { prefix: 'http://hub' })).body).toContain('<title>');
  });

  it('can be an upgrade', async () => {
    const { fleet } = await startGateway(mirror);
    const head = [
      'GET http://hub/v1/link HTTP/1.1',
      'Host: other',
      'Connection: Upgrade',
      'Upgrade: websocket',
      'Sec-WebSocket-Version: 13',
      'Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==',
      'Backdial-Version: 1',
      `Authorization: Bearer ${fleet.admin}`,
    ];
    await expect
      .poll(talk(fleet.port, `${head.join('\r\n')}\r\n\r\n`).heard)
      .toMatch(/^HTTP\/1.1 101/);
  });
});

describe('the gateway', () => {
  it('adds itself to Via, after the proxies before it', async () => {
    const { ask, raw } = await startGateway(mirror);
    const { headers } = await seen(ask('/', { headers: { via: '1.1 edge' } }));
    expect(headers.via).toBe('1.1 edge, 1.1 backdial');
    await expect.poll(raw('GET / HTTP/1.0').heard).toContain('"via":"1.0 backdial"');
  });

  it('counts down Max-Forwards, and answers by itself at zero', async () => {
    const { ask } = await startGateway(mirror);
    const send = (method, left) => ask('/', { method, headers: { 'max-forwards': left } });
    expect((await seen(send('OPTIONS', 2))).headers['max-forwards']).toBe('1');
    expect((await seen(send('GET', 0))).headers['max-forwards']).toBe('0');
    expect(await send('OPTIONS', 0)).toMatchObject({ statusCode: 204, body: '' });
  });
});

it('an idle connection is kept for httpIdleTimeout', async () => {
  const kept = async (limits) => {
    const { ask } = await startGateway(mirror, { limits });
    return (await ask('/healthz', { prefix: '' })).headers['keep-alive'];
  };
  expect([await kept(), await kept({ httpIdleTimeout: 620_000 })]).toEqual([
    'timeout=65',
    'timeout=620',
  ]);
});
