import { createServer } from 'node:net';
import { dialAndListen } from 'backdial';
import { describe, expect, it } from 'vitest';
import { failure, makeAgent, next, serve, startServer } from '../support/link.js';

/** The address of something that gives every request this status and these header lines. */
async function answering(status, ...lines) {
  const answer = [`HTTP/1.1 ${status} No`, ...lines, 'Content-Length: 0', '', ''].join('\r\n');
  const server = createServer((socket) => socket.once('data', () => socket.end(answer)));
  return `127.0.0.1:${await serve(server)}`;
}

async function firstRetry(url, options) {
  const agent = makeAgent(url, options);
  agent.start().catch(() => {});
  return next(agent, 'retry');
}

describe('Retry-After', () => {
  const DATE = 'Date: Thu, 01 Jan 2015 00:00:00 GMT';
  it.each([
    [429, ['Retry-After: 100'], 95_000, 120_001],
    [503, ['Retry-After: 100'], 95_000, 120_001],
    [503, [DATE, 'Retry-After: Thu, 01 Jan 2015 00:01:40 GMT'], 95_000, 120_001],
    [503, [DATE, 'Retry-After: Thu Jan  1 00:01:40 2015'], 95_000, 120_001],
    [503, [`Retry-After: ${'9'.repeat(400)}`], 295_000, 300_001],
    [503, ['Retry-After: Thu, 01 Jan 2015 00:01:40 GMT'], 5, 20],
    [503, ['Retry-After: 0'], 5, 20],
    [503, ['Retry-After: -5'], 5, 20],
    [503, ['Retry-After: soon'], 5, 20],
    [500, ['Retry-After: 100'], 5, 20],
  ])('sets the delay, from a server or a proxy: case %#', async (status, lines, least, most) => {
    const address = await answering(status, ...lines);
    for (const proxy of [false, address]) {
      const { delay } = await firstRetry(address, { proxy });
      expect(delay).toBeGreaterThanOrEqual(least);
      expect(delay).toBeLessThanOrEqual(most);
    }
  });

  it('does not keep an agent from the other servers on its list', async () => {
    const { server, url } = await startServer();
    const agent = makeAgent([await answering(503, 'Retry-After: 300'), url]);
    for (let links = 0; links < 3; links++) {
      const admitted = next(server, 'agent');
      void agent.start();
      (await admitted).close();
    }
    await next(agent, 'connect');
    expect(agent.connected).toBe(true);
  });
});

describe('a redirect', () => {
  it.each([
    ['https://me:secret@portal.test/login?token=secret', 'https://portal.test/login,'],
    ['/new/place', /http:\/\/127\.0\.0\.1:\d+\/new\/place,/],
    ['http://[', 'a malformed address'],
  ])('to %s is shown, and not followed', async (location, shown) => {
    const address = await answering(302, `Location: ${location}`);
    for (const proxy of [false, address]) {
      const { message, details } = await failure(dialAndListen(address, { proxy }));
      expect(message).toMatch(shown);
      expect(message).toMatch(/302.*not followed/);
      expect(message).not.toContain('secret');
      expect(details.lasting).toBe(true);
    }
  });
});

describe('a proxy that wants a login', () => {
  it.each([
    [['NTLM'], 'it wants NTLM authentication, and only Basic is supported'],
    [['Negotiate', 'NTLM'], 'it wants Negotiate or NTLM authentication'],
    [['Digest realm="a, Basic b", qop=auth'], 'it wants Digest authentication'],
    [['NTLM', 'Basic realm="office"'], 'check the user name and password'],
    [[], 'check the user name and password'],
  ])('and offers %j is explained', async (offers, advice) => {
    const proxy = await answering(407, ...offers.map((offer) => `Proxy-Authenticate: ${offer}`));
    expect((await failure(dialAndListen(proxy, { proxy }))).message).toContain(advice);
  });
});
