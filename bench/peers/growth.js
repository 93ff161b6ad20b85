// One kind of work at its usual size and at ten times it, with both ends in this process.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createAgent, createServer } from 'backdial';
import { WebSocket } from 'ws';
import { DATA, FIN, HEADER_SIZE, WINDOW_UPDATE, writeHeader } from '../../dist/mux/frame.js';
import { collectGarbage } from './garbage.js';
import { job, report } from './job.js';

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const rows = (count) => times(count, (id) => ({ id, name: 'x'.repeat(100) }));
const tagsOf = (count) => times(count, (i) => `site:${String(i).padStart(20, '0')}`);

/** Each work calls this when it holds the most. */
let atFullest = () => {};

const server = createServer({
  authenticate: ({ headers }) => ({ id: headers.deviceid, tags: headers.tags?.split(',') }),
});
const { url } = await server.listen(0);
const commands = {
  count: (input) => (atFullest(), input.length),
  rows,
  *items(count) {
    for (let i = 0; i < count; i++) yield i;
  },
};
await createAgent({ url, id: 'device', commands, onStream: (s) => s.pipe(s) }).start();
const device = server.dialer('device');

/** A link with no agent behind it. Resolves with its WebSocket and the server's Dialer. */
async function bareLink(headers) {
  const webSocket = new WebSocket(url, { headers });
  await once(webSocket, 'open');
  return { webSocket, dialer: server.dialer(headers.DeviceId) };
}

function frame(type, flags, id, length) {
  const bytes = Buffer.alloc(HEADER_SIZE + length);
  writeHeader(bytes, 0, type, flags, id, length);
  return bytes;
}

const WORKS = {
  async streams(count) {
    const streams = await Promise.all(times(count, () => device.dial()));
    await Promise.all(streams.map((stream) => (stream.write('x'), once(stream, 'data'))));
    atFullest();
    await Promise.all(streams.map((stream) => once(stream.end(), 'close')));
  },
  input: (count) => device.call('count', rows(count)),
  async result(count) {
    const result = await device.call('rows', count);
    atFullest();
    return result;
  },
  async items(count) {
    for await (const item of device.subscribe('items', count)) if (item === count >> 1) atFullest();
  },
  async tags(count) {
    const tags = tagsOf(count);
    const links = await Promise.all(
      times(20, (i) => bareLink({ DeviceId: `d${i}`, Tags: tags.join() })),
    );
    for (let i = 0; i < 200; i++) await server.agents({ tags });
    atFullest();
    for (const { webSocket } of links) webSocket.terminate();
  },
  async frames(count) {
    const { webSocket, dialer } = await bareLink({ DeviceId: 'bytewise' });
    const stream = await dialer.dial();
    const one = frame(DATA, 0, stream.id, 1);
    webSocket.send(Buffer.alloc(count * one.length, one));
    webSocket.send(frame(WINDOW_UPDATE, FIN, stream.id, 0));
    webSocket.ping();
    await once(webSocket, 'pong');
    atFullest();
    await once(stream.resume(), 'end');
    webSocket.terminate();
  },
};

async function cpuMs(size, runs) {
  const before = process.cpuUsage();
  for (let i = 0; i < runs; i++) await WORKS[job.work](size);
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000 / runs;
}

function live() {
  collectGarbage();
  collectGarbage();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

async function heldMB(size) {
  // What the last run closed may still be on its way out.
  await sleep(50);
  const before = live();
  let held;
  atFullest = () => (held = live() - before);
  await WORKS[job.work](size);
  atFullest = () => {};
  return Math.max(0, held) / 1e6;
}

// The first runs let the compiler and the heap settle. Then both sizes do the same work in all.
await cpuMs(job.size, 10);
await heldMB(job.size);
const [memory, tenfoldMemory] = [await heldMB(job.size), await heldMB(job.size * 10)];
const [ms, tenfoldMs] = [await cpuMs(job.size, 10), await cpuMs(job.size * 10, 1)];
report({ ms, tenfoldMs, memory, tenfoldMemory });
