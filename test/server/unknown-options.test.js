import { PassThrough } from 'node:stream';
import { connect, createAgent, createServer, dialAndListen } from 'backdial';
import { createSession } from 'backdial/mux';
import { createPair } from 'backdial/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { closest } from '../../dist/base/spelling.js';
import { startCliServer } from '../support/cli.js';

const authenticate = () => ({ id: 'a' });

/** The process warnings that `work` causes. */
async function warningsOf(work) {
  const warnings = [];
  const note = ({ code, message }) => {
    if (code === 'BACKDIAL_UNKNOWN_OPTION') warnings.push(message.replace('backdial: ', ''));
  };
  process.on('warning', note);
  onTestFinished(() => void process.off('warning', note));
  await work();
  await new Promise(setImmediate);
  return warnings;
}

describe('an unknown option', () => {
  it('is named when an end is made, however deep it lies', async () => {
    const cluster = { redis: 'redis://127.0.0.1:1', advertise: 'ws://127.0.0.1:1' };
    const warnings = await warningsOf(() => {
      createServer({ authenticate, TLS: {}, spare: undefined });
      expect(() => createServer({ authenticate, tls: { certificate: 'x' } })).toThrow('PEM');
      createServer({ authenticate, cluster: { ...cluster, TLS: {}, tls: { CA: 'x' } } }).destroy();
      const count = {
        runs: 0,
        run() {
          return ++this.runs;
        },
      };
      const commands = { up: { run() {}, timout: 1 }, count };
      createAgent({ url: 'ws://127.0.0.1:1', tokn: 'secret', tls: { CA: 'x' }, commands });
      createSession(new PassThrough(), { role: 'client', onstream() {} }).destroy();
    });
    expect(warnings).toEqual([
      'createServer() has no option "TLS" (did you mean "tls"?)',
      'the tls of createServer() has no option "certificate"',
      'the cluster of createServer() has no option "TLS" (did you mean "tls"?)',
      'the cluster.tls of createServer() has no option "CA" (did you mean "ca"?)',
      'createAgent() has no option "tokn" (did you mean "token"?)',
      'the tls of createAgent() has no option "CA" (did you mean "ca"?)',
      'the command "up" has no option "timout" (did you mean "timeout"?)',
      'createSession() has no option "onstream" (did you mean "onStream"?)',
    ]);
  });

  it('is named once by each operation, which still works', async () => {
    const odd = { odd: 1, timeout: 30_000 };
    const onStream = (stream) => stream.resume().end('HTTP/1.1 204 OK\r\n\r\n');
    const warnings = await warningsOf(async () => {
      const pair = await createPair({ commands: { one: () => 1 }, onStream }, { odd: 1 });
      const { server, agent, dialer } = pair;
      for (const n of [1, 2]) expect(await dialer.call('one', n, odd)).toBe(1);
      await dialer.subscribe('one', 0, odd).next();
      expect((await dialer.fetch('/', { ...odd, method: 'PUT' })).status).toBe(204);
      (await dialer.dial(odd)).destroy();
      await dialer.describe(odd);
      await dialer.ping(odd);
      dialer.httpAgent({ ...odd, maxSockets: 1 });
      await server.broadcast('one', 0, { ...odd, concurrency: 1 }).next();
      await server.agents({ odd: 1 });
      await agent.start(odd);
      await agent.close({ odd: 1 });
      await server.close({ odd: 1 });
    });
    const owners =
      'createPair call subscribe fetch dial describe ping httpAgent broadcast agents start close';
    expect(warnings).toEqual(owners.split(' ').map((name) => `${name}() has no option "odd"`));
  });

  it('is named by what dials, and the command line causes no such warning', async () => {
    const server = await startCliServer();
    const agent = await server.startAgent('a', ['--command', 'hi=echo hola']);
    const { token } = await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'b' });
    const warnings = await warningsOf(async () => {
      await (await connect(server.url, { token: server.adminToken(), patent: true })).close();
      await (await dialAndListen(server.url, { id: 'b', token, reconnect: {} })).close();
    });
    expect(warnings).toEqual([
      'connect() has no option "patent" (did you mean "patient"?)',
      'dialAndListen() has no option "reconnect"',
    ]);
    const call = await server.run(['call', 'a', 'hi', '--wait', '1m']);
    expect(call).toMatchObject({ stdout: 'hola\n', stderr: '' });
    expect(server.stderr + agent.stderr).not.toContain('has no option');
  });
});

describe('the name that was probably meant', () => {
  it.each([
    ['kiosk1', 'kiosk-1'],
    ['KIOSK_12', 'kiosk-12'],
    ['kisok-12', 'kiosk-12'],
    ['kiosk-123', 'kiosk-12'],
    ['printer', undefined],
    ['b', undefined],
  ])('by %s is %s', (written, meant) => {
    expect(closest(written, ['a', 'kiosk-1', 'kiosk-12'])).toBe(meant);
  });
});
