// Buffers are reused all along the data path. That must never show in the bytes of a stream.
import { createCipheriv, createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createAuthority } from '../support/certificates.js';
import { startCluster, startFullNode, startWire } from '../support/cluster.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { describeWith } from '../support/system.js';

const STREAMS = 12;
const SIZE = 6 * 1024 * 1024;
const PIECES = [1, 700, 5000, 16_384, 65_536, 70_001, 300_000];

const sha256 = (chunks) =>
  chunks.reduce((hash, chunk) => hash.update(chunk), createHash('sha256')).digest('hex');

/** Bytes that no other `seed` gives. */
function bytesOf(seed, size = SIZE) {
  const cipher = createCipheriv('aes-128-ctr', Buffer.alloc(16, seed), Buffer.alloc(16));
  return cipher.update(Buffer.alloc(size));
}

/** Sends a stream its own bytes, and returns every chunk of the echo. Some readers are slow. */
async function echoThrough(stream, seed) {
  const bytes = bytesOf(seed);
  for (let at = 0, turn = seed; at < SIZE; turn++) {
    stream.write(bytes.subarray(at, (at += PIECES[turn % PIECES.length])));
  }
  stream.end();
  const kept = [];
  for await (const chunk of stream) {
    if (kept.push(chunk) % 16 === 0 && seed % 3 === 0) await sleep(2);
  }
  return { kept, sent: bytes };
}

/** Runs many echoes at once, and checks the chunks only when all the load is over. */
async function checkUnderLoad(ways, device) {
  const echoes = Array.from({ length: STREAMS }, async (_, seed) =>
    echoThrough(await ways[seed % ways.length](), seed),
  );
  // This one is reset in the middle, with its buffers still in use.
  const broken = await ways[0]();
  broken.on('error', () => undefined).write(bytesOf(99));
  broken.once('data', () => broken.resetAndDestroy());
  const calls = PIECES.map(async (size, seed) => ({
    kept: [await device.call('same', bytesOf(100 + seed, size))],
    sent: bytesOf(100 + seed, size),
  }));
  const results = await Promise.all([...echoes, ...calls]);
  expect(results.map(({ kept }) => sha256(kept))).toEqual(
    results.map(({ sent }) => sha256([sent])),
  );
  expect(results.slice(0, STREAMS).map(({ sent }) => sha256([sent]))).toEqual(
    Array.from({ length: STREAMS }, (_, seed) => sha256([bytesOf(seed)])),
  );
}

/** What a device offers: an echo on a port, and one in a handler that keeps all that it is given. */
async function echoDevice() {
  const server = createServer({ allowHalfOpen: true }, (socket) =>
    socket.on('error', () => undefined).pipe(socket),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const given = [];
  const keep = (bytes) => given.push([bytes, sha256([bytes])]);
  const handler = (stream) => stream.on('data', keep).pipe(stream);
  const same = (bytes) => (keep(bytes), bytes);
  return {
    options: { services: { port: server.address().port, handler }, commands: { same } },
    changed: () => given.filter(([bytes, hash]) => sha256([bytes]) !== hash).length,
  };
}

async function waysTo(device, control) {
  const listen = { host: '127.0.0.1', port: 0 };
  await control.publish({ listen, agent: 'device', service: 'port' });
  const { port } = control.published[0].listen;
  return [
    () => connect({ host: '127.0.0.1', port, allowHalfOpen: true }),
    () => device.dial({ service: 'port' }),
    () => device.dial({ service: 'handler' }),
  ];
}

describe('reused buffers', () => {
  it.each([
    ['ws', false],
    ['wss', true],
  ])(
    'never reach user code or another stream, over %s',
    async (scheme, resume) => {
      const { ca, issue } = createAuthority(tempFolder());
      const { cert, key } = issue('server');
      const fleet = await startFleet(scheme === 'wss' ? { tls: { cert, key } } : {});
      const { options, changed } = await echoDevice();
      const { token } = await fleet.control.createToken({ kind: 'agent', agent: 'device' });
      await fleet.addAgent('device', { ...options, token, resume, tls: { ca } });
      const device = (await fleet.addClient(fleet.admin, { resume, tls: { ca } })).dialer('device');
      await checkUnderLoad(await waysTo(device, fleet.control), device);
      expect(changed()).toBe(0);
    },
    60_000,
  );
});

describeWith(['redis-server'], 'reused buffers in a cluster', () => {
  it('never reach user code or another stream, while the link is cut again and again', async () => {
    const [, near, far] = await startCluster(startFullNode, 2);
    const { options, changed } = await echoDevice();
    const wire = await startWire(Number(new URL(far.url).port));
    await far.addAgent('device', { ...options, url: wire.url, resume: true });
    const device = (await near.addClient()).dialer('device');
    await device.ping({ wait: 5000 });
    const cutting = setInterval(() => wire.cut(), 300);
    onTestFinished(() => clearInterval(cutting));
    await checkUnderLoad(await waysTo(device, near.control), device);
    expect(changed()).toBe(0);
  }, 60_000);
});
