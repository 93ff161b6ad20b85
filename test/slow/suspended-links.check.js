import { expect, it } from 'vitest';
import { dialBare, message, ping } from '../resume/bare-peer.js';
import { meterBudget } from '../support/budget.js';
import { next, startServer } from '../support/link.js';

const LINKS = 10_000;
const AT_ONCE = 100;

async function forEachLink(work) {
  for (let first = 0; first < LINKS; first += AT_ONCE) {
    await Promise.all(Array.from({ length: AT_ONCE }, (_, index) => work(first + index)));
  }
}

async function hear(socket, text) {
  for (let heard = ''; !heard.includes(text);) heard += await next(socket, 'data');
}

it('keeps 10,000 suspended links within the budget, and resumes all', async () => {
  const { server, url } = await startServer();
  const { limits } = server.settings;
  const budget = meterBudget(server);
  const sessions = [];
  await forEachLink(async (index) => {
    const login = { DeviceId: `device-${index}` };
    const { socket, session, secret } = await dialBare(url, { grace: 300_000 }, login);
    sessions[index] = [{ session, secret, received: 0 }, login];
    socket.write(message(ping('kept'), 0));
    await hear(socket, 'kept');
    socket.resetAndDestroy();
  });
  await expect.poll(() => server.resumptions.suspended).toBe(LINKS);
  expect(budget.used).toBeGreaterThan(LINKS * 12);
  expect(budget.used).toBeLessThan(limits.serverBufferBytes);

  // Each socket is closed again, so that the test needs few file descriptors.
  await forEachLink(async (index) => {
    const { socket, received } = await dialBare(url, ...sessions[index]);
    expect(received).toBe(12);
    await hear(socket, 'kept');
    socket.resetAndDestroy();
  });
  expect(server.resumptions.counts).toEqual({ resumed: LINKS, ended: 0 });
  await server.destroy();
  await expect.poll(() => budget.used).toBe(0);
}, 240_000);
