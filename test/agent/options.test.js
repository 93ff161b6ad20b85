import { createServer as createTcpServer } from 'node:net';
import { createAgent } from 'backdial';
import { describe, expect, it } from 'vitest';
import * as fixture from '../support/link.js';

const { deferred, failure, makeAgent, next, record, serve, startLink, startServer } = fixture;

describe('createAgent', () => {
  it.each([
    [{ url: 'ftp://user:secret@localhost' }, /^"ftp:\/\/localhost" is not a server address/],
    [{ url: undefined }, /not a server address/],
    [{ url: [] }, /at least one address/],
    [{ id: 'two\nlines' }, /header "DeviceId"/],
    [{ token: Buffer.from('secret') }, /token must be a string/],
    [{ token: 'sec\nret' }, /header "Authorization"/],
    [{ headers: { 'two words': 'x' } }, /header "two words"/],
    [{ headers: new Headers({ a: 'secret' }) }, /plain object/],
    [{ proxy: { password: 'secret' } }, /proxy must be a string/],
    [{ tls: true }, /tls must be an object/],
    [{ commands: { a: 'uptime' } }, /commands\.a must be a function/],
    [{ commands: { a: { run() {}, input: {} } } }, /Standard Schema/],
    [{ commands: { a: { run() {}, concurrency: 0 } } }, /concurrency/],
    [{ services: { web: 'local host' } }, /not an address/],
    [{ services: { web: 0 } }, /services\.web/],
    [
      { services: { web: (request, response) => request.pipe(response) } },
      /wrap it in http\.createServer/,
    ],
    [{ tls: Object.assign(() => {}, process.versions) }, /^tls must be an object, not .{1,103}$/],
    [{ onStream: true }, /onStream must be a function/],
    [{ keepAlive: { interval: '15s' } }, /keepAlive\.interval/],
    [{ reconnect: { minDelay: 10, maxDelay: 5 } }, /no more than maxDelay/],
    [{ reconnect: null }, /reconnect must be an object/],
    [{ limits: { stream: 1 } }, /one of .*streams/],
  ])('names what is wrong with %o, and no secret', async (options, message) => {
    const error = await failure((async () => makeAgent('ws://127.0.0.1:1', options))());
    expect(error.code).toBe('INVALID_OPTION');
    expect(error.message).toMatch(message);
    expect(error.message).not.toMatch(/secret/);
  });

  it('needs options', () => {
    expect(() => createAgent()).toThrow(/options must be an object/);
  });

  it.each(['ws://', 'http://', ''])('takes an address that starts with "%s"', async (scheme) => {
    const { port } = await startServer({ path: '/links' });
    const agent = await fixture.startAgent(`${scheme}127.0.0.1:${port}/links`);
    expect(agent.connected).toBe(true);
  });
});

describe('start', () => {
  it('fails with the remedy for a wrong path, scheme or port', async () => {
    const { url } = await startServer();
    const ssh = await serve(
      createTcpServer((socket) => socket.once('data', () => socket.write('SSH-2.0-OpenSSH\r\n'))),
    );
    const messageAt = async (address) => (await failure(makeAgent(address).start())).message;
    expect(await messageAt(`${url}/typo`)).toMatch(/404.*check the URL's path/);
    expect(await messageAt(url.replace('ws:', 'wss:'))).toMatch(/does not speak TLS; write ws:/);
    expect(await messageAt(`127.0.0.1:${ssh}`)).toMatch(/not HTTP; check the port/);
  });

  it('gives up at its timeout or its signal', async () => {
    const url = `ws://127.0.0.1:${await serve(createTcpServer())}`;
    expect((await failure(makeAgent(url).start({ timeout: 20 }))).code).toBe('TIMEOUT');
    const signal = AbortSignal.timeout(20);
    expect((await failure(makeAgent(url).start({ signal }))).code).toBe('ABORTED');
  });

  it('leaves a link that is up alone, even when it fails', async () => {
    const { agent } = await startLink();
    expect((await failure(agent.start({ signal: AbortSignal.abort() }))).code).toBe('ABORTED');
    expect((await failure(agent.start({ timeout: -1 }))).code).toBe('INVALID_OPTION');
    expect(agent.connected).toBe(true);
  });

  it('makes one link however often it is called, and works again after close', async () => {
    const { server, url } = await startServer();
    const links = record(server, 'agent');
    const agent = makeAgent(url);
    await Promise.all([agent.start(), agent.start()]);
    await agent.start();
    expect(links).toHaveLength(1);
    await Promise.all([agent.close(), agent.close()]);
    expect(agent.connected).toBe(false);
    await agent.start();
    expect(links).toHaveLength(2);
    agent.destroy();
    expect(agent.connected).toBe(false);
  });
});

describe('close', () => {
  it('cancels what is running', async () => {
    const hang = fixture.hangingCommand();
    const { agent, dialer } = await startLink({ commands: { hang } });
    const call = failure(dialer.call('hang'));
    await expect.poll(() => hang.signals).toHaveLength(1);
    await agent.close();
    expect(hang.signals[0].reason.code).toBe('LINK_CLOSED');
    expect((await call).code).toBe('LINK_CLOSED');
  });

  it('lets it finish when given a timeout, and takes nothing new', async () => {
    const [running, release] = [deferred(), deferred()];
    const commands = { slow: () => (running.resolve(), release.promise), quick: () => 1 };
    const { agent, dialer } = await startLink({ commands });
    const call = dialer.call('slow');
    await running.promise;
    const closed = agent.close({ timeout: Infinity });
    expect((await failure(dialer.call('quick'))).code).toMatch(/LINK_CLOSED|AGENT_OFFLINE/);
    release.resolve('finished');
    expect(await call).toBe('finished');
    await closed;
  });
});

describe('listeners that fail', () => {
  it('are reported, and stop neither the agent nor each other', async () => {
    const { url } = await startServer();
    const agent = makeAgent(url);
    const errors = record(agent, 'error');
    agent.on('error', () => Promise.reject(new Error('even this one')));
    agent.on('connect', () => JSON.parse('{'));
    agent.on('connect', () => Promise.reject(new Error('later')));
    await Promise.all([next(agent, 'connect'), agent.start()]);
    await expect.poll(() => errors.map(({ name }) => name)).toEqual(['SyntaxError', 'Error']);
  });
});
