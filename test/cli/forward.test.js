import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { deferred } from '../support/link.js';

const echo = (stream) => stream.pipe(stream);

describe('backdial forward', () => {
  it('listens on loopback, and survives restarts of the agent and the server', async () => {
    const server = await startCliServer();
    const agent = await server.addDevice('a', {
      services: { echo },
      commands: { hi: () => 'hola' },
    });
    const forward = server.start([
      'forward',
      'a',
      'echo',
      '--listen',
      '0',
      '--wait',
      '1m',
      '--resume=1s',
    ]);
    const mistyped = server.run(['forward', 'a', 'ecko', '--listen', '0']);
    const watch = server.start(['watch']);
    const [host, port] = (await forward.logged('forwarding')).listen.split(':');
    const ask = (words) => text(connect(port, host).end(words));
    expect(host).toBe('127.0.0.1');
    expect(await ask('one')).toBe('one');
    expect(await mistyped).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('choose from echo'),
    });
    await watch.logged('watching');

    await agent.close();
    const second = ask('two');
    await agent.start();
    expect(await second).toBe('two');

    await server.stop('SIGKILL');
    await forward.logged('redialling');
    const third = ask('three');
    const call = server.run(['call', 'a', 'hi', '--wait', '1m']);
    await startCliServer(['--listen', server.address], { cwd: server.cwd });
    expect(await third).toBe('three');
    expect((await call).stdout).toBe('hola\n');
    await watch.logged('watching', 2);
    expect((await forward.stop()).code).toBe(0);
  });

  it('opens no port for an unknown device, or one or a service that the token may not use', async () => {
    const server = await startCliServer();
    await server.addDevice('a', { services: { echo } });
    const forward = async (id, scope) => {
      const { token } = await server.api('POST', '/v1/tokens', { kind: 'operator', ...scope });
      return server.run(['forward', id, 'echo', '--listen', '0', '--token', token]);
    };
    const ends = await Promise.all([
      forward('typo'),
      forward('a', { tags: ['other'] }),
      forward('a', { services: ['ssh'] }),
      forward('a', { readOnly: true }),
    ]);
    expect(ends).toMatchObject(
      ['NOT_FOUND', 'FORBIDDEN', 'FORBIDDEN', 'FORBIDDEN'].map((code) => ({
        code: 1,
        stdout: '',
        stderr: expect.stringContaining(`(${code})`),
      })),
    );
  });

  it('carries standard input and output, with a half-close either way and a reset', async () => {
    const server = await startCliServer();
    const heard = deferred();
    const services = {
      afterEnd: async (stream) =>
        stream.end(await buffer(stream.iterator({ destroyOnReturn: false }))),
      endsFirst: (stream) => heard.resolve(text(stream.end('bye'))),
      breaks: (stream) => stream.once('data', () => stream.resetAndDestroy()),
    };
    await server.addDevice('a', { services });
    const start = (service, input) => server.start(['forward', 'a', service, '--stdio'], { input });
    const bytes = randomBytes(2 << 20);
    const [afterEnd, endsFirst, breaks] = [
      start('afterEnd', bytes),
      start('endsFirst'),
      start('breaks', 'x'),
    ];
    await once(endsFirst.child.stdout, 'end');
    endsFirst.child.stdin.end('still here');
    expect(await heard.promise).toBe('still here');
    expect(await endsFirst.exited).toMatchObject({ code: 0, stdout: 'bye', stderr: '' });
    expect((await afterEnd.exited).code).toBe(0);
    expect(afterEnd.bytes.equals(bytes)).toBe(true);
    expect(await breaks.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('STREAM_RESET'),
    });
  });
});
