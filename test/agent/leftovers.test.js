import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { tempFolder } from '../support/folder.js';
import { deferred, next, serve, startAgent, startServer } from '../support/link.js';

const openPipes = () => process.getActiveResourcesInfo().filter((n) => n === 'PipeWrap').length;

it.each([
  ['a parameter', (take) => (_input, context) => take(context)],
  [
    'a rest parameter',
    (take) =>
      (...all) =>
        take(all[1]),
  ],
  [
    'arguments',
    (take) =>
      function () {
        return take(arguments[1]);
      },
  ],
])('keeps the signal in a copy of a context that comes as %s', async (_how, handler) => {
  const { server, url } = await startServer();
  const copied = deferred();
  const wait = handler((context) => new Promise(() => copied.resolve({ ...context })));
  await startAgent(url, { id: 'd', commands: { wait } });
  const cancel = new AbortController();
  const call = server.dialer('d').call('wait', null, { signal: cancel.signal });
  const copy = await copied.promise;
  expect(Object.keys(copy)).toEqual(['signal']);
  cancel.abort();
  await expect(call).rejects.toMatchObject({ code: 'ABORTED' });
  await expect.poll(() => copy.signal.aborted).toBe(true);
});

it.each(['end', 'write'])(
  'frees the socket of a service that is not reading when the link is lost after %s()',
  async (send) => {
    const { server, url } = await startServer();
    const service = createServer({ pauseOnConnect: true }, (socket) => {
      onTestFinished(() => socket.unref().destroy());
      socket.unref();
    });
    const path = await serve(service, join(tempFolder(), 's'));
    const agent = await startAgent(url, { id: 'd', services: { deaf: path } });
    const before = openPipes();
    const stream = await server.dialer('d').dial({ service: 'deaf' });
    // More than the socket takes, and little enough for the stream to arrive whole.
    await new Promise((resolve) => stream[send](Buffer.alloc(255 * 1024), resolve));
    await server.dialer('d').ping();
    expect(openPipes()).toBe(before + 1);
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    onTestFinished(() => vi.useRealTimers());
    await Promise.all([next(agent, 'disconnect'), server.close({ timeout: 0 })]);
    vi.advanceTimersByTime(30_000);
    vi.useRealTimers();
    await expect.poll(openPipes).toBe(before);
  },
);
