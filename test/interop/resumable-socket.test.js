import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { relayTo } from '../resume/link.js';
import { next, startServer } from '../support/link.js';
import { ResumableSocket } from './resumable-socket.js';
import { startTinyAgent } from './tiny-agent.js';

async function connect(commands = {}) {
  const { server, url } = await startServer();
  const relay = await relayTo(url);
  const socket = startTinyAgent(relay.url, { DeviceId: 'tiny' }, commands, ResumableSocket);
  onTestFinished(() => socket.terminate());
  const link = await next(server, 'agent');
  await link.ping();
  return { server, relay, socket, link };
}

describe('a resumable agent that follows docs/protocol.md', () => {
  it('echoes every byte once and in order through many cuts', async () => {
    const { relay, socket, link } = await connect();
    const sent = randomBytes(4 << 20);
    const chunks = [];
    let sinceCut = 0;
    for await (const chunk of (await link.dial()).end(sent)) {
      chunks.push(chunk);
      if ((sinceCut += chunk.length) < 200_000) continue;
      sinceCut = 0;
      relay.cut();
    }
    expect(Buffer.concat(chunks).equals(sent)).toBe(true);
    expect(socket.resumptions).toBeGreaterThan(1);
  });

  it('runs a command once, though its answer is cut off', async () => {
    let runs = 0;
    const { relay, socket, link } = await connect({
      count() {
        relay.cut();
        return ++runs;
      },
    });
    expect(await link.call('count')).toBe(1);
    expect([runs, socket.resumptions]).toEqual([1, 1]);
  });

  it('is told with 4000 that its link was closed on purpose', async () => {
    const { socket, link } = await connect();
    const [[code]] = await Promise.all([once(socket, 'close'), link.close()]);
    expect(code).toBe(4000);
  });

  it('is told with 404 that its session ended while it was away', async () => {
    const { server, relay, socket, link } = await connect();
    server.registry.watch(() => queueMicrotask(() => link.close()));
    relay.cut();
    expect(await once(socket, 'close')).toEqual([404]);
  });
});
