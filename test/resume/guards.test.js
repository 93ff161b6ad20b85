import { expect, it } from 'vitest';
import { meterBudget } from '../support/budget.js';
import { failure, next, readAll, startAgent, startServer } from '../support/link.js';
import { dialBare, listen, message, ping } from './bare-peer.js';
import { MiB, echoesIntact } from './link.js';

it('ignores late bytes on the old socket after the new one has won', async () => {
  const { url } = await startServer();
  const { socket: old, session, secret } = await dialBare(url, { grace: 250_000 });
  old.allowHalfOpen = true;
  const late = message(ping('late'), 0);
  const { socket } = await dialBare(url, { session, secret, received: 0 });
  const heard = listen(socket);
  await new Promise((written) => old.write(late, written));
  socket.write(message(ping('next'), 0));
  await expect.poll(heard).toContain('next');
  expect(heard()).not.toContain('late');
  expect((await dialBare(url, { session, secret, received: 0 })).received).toBe(12);
});

it('stalls at replayBytes for a peer that never acknowledges, and frees all after the grace', async () => {
  const { server, url } = await startServer({ limits: { replayBytes: MiB } });
  const budget = meterBudget(server);
  const { socket } = await dialBare(url, { grace: 50 });
  const dial = () => server.dialer('bare').dial();
  // Together, these streams have credit for 4 MiB.
  const streams = await Promise.all(Array.from({ length: 16 }, dial));
  const broken = streams.map((stream) => failure(readAll(stream)));
  socket.resume();
  for (const stream of streams) stream.write(Buffer.alloc(MiB / 4));
  await expect.poll(() => socket.bytesRead).toBeGreaterThan(MiB / 4);

  const agent = await startAgent(url, { resume: true, onStream: (stream) => stream.pipe(stream) });
  expect(await echoesIntact(await server.dialer('device').dial(), 8 * MiB)).toBe(true);
  expect(socket.bytesRead).toBeLessThan(1.1 * MiB);
  expect(budget.used).toBeGreaterThan(MiB);

  await Promise.all([agent.close(), next(socket.destroy(), 'close')]);
  for (const error of await Promise.all(broken)) expect(error.code).toBe('LINK_CLOSED');
  await expect.poll(() => budget.used).toBe(0);
});
