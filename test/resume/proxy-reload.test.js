import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { finished, pipeline } from 'node:stream/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { connect } from 'backdial';
import { expect, it, onTestFinished } from 'vitest';
import { startCaddy } from '../support/caddy.js';
import { startFleet } from '../support/control.js';
import { tempFolder } from '../support/folder.js';
import { collect, next, record, serve, startAgent, startServer } from '../support/link.js';
import { startNginx } from '../support/nginx.js';
import { startSshd } from '../support/sshd.js';
import { describeWith } from '../support/system.js';
import { MiB, relayTo } from './link.js';
import { noise, noiseWhile } from './transfer.js';

const startNginxFor = (upstream) =>
  startNginx({
    main: 'worker_shutdown_timeout 100ms;',
    site: (port) => `
      server {
        listen 127.0.0.1:${port};
        proxy_http_version 1.1;
        proxy_set_header Upgrade $http_upgrade;
        proxy_set_header Connection upgrade;
        location / { proxy_pass http://${upstream}; }
      }`,
  });

/** Starts to copy a file to the sshd at `port`. `done` gives the error and output of scp. */
function startCopy(sshd, port) {
  const cwd = tempFolder();
  const [bytes, copy] = [randomBytes(16 * MiB), join(cwd, 'copy')];
  writeFileSync(join(cwd, 'original'), bytes);
  writeFileSync(join(cwd, 'config'), sshd.clientConfig);
  const args = ['-F', 'config', '-P', String(port), 'original', `127.0.0.1:${copy}`];
  const done = new Promise((resolve) => {
    const child = execFile('scp', args, { cwd }, (error, _, stderr) => resolve({ error, stderr }));
    onTestFinished(() => (child.kill(), done));
  });
  return {
    done,
    copied: () => statSync(copy, { throwIfNoEntry: false })?.size ?? 0,
    isIntact: () => readFileSync(copy).equals(bytes),
  };
}

for (const [program, startProxy] of [
  ['nginx', startNginxFor],
  ['caddy', startCaddy],
]) {
  describeWith([program, 'sshd', 'scp', 'ssh-keygen'], `a reload of ${program}`, () => {
    it('lets scp and a streaming command complete, with both links behind it', async () => {
      const [sshd, fleet] = await Promise.all([startSshd(), startFleet()]);
      const proxy = await startProxy(`127.0.0.1:${fleet.port}`);
      // The copy is slowed until the reloads are over, so that it cannot finish before them.
      const slow = await relayTo(sshd.port, { rate: 300_000 });
      let [reloading, sent, runs] = [true, 0, 0];
      async function* count() {
        runs++;
        while (reloading) yield await delay(1, sent++);
      }
      const offer = { services: { ssh: slow.port }, commands: { count } };
      const agent = await fleet.addAgent('kiosk', { url: proxy.url, resume: true, ...offer });
      const client = await connect(proxy.url, { token: fleet.admin, resume: true });
      onTestFinished(() => client.destroy());
      const dialer = client.dialer('kiosk');
      const forward = createServer({ allowHalfOpen: true }, async (socket) => {
        const stream = await dialer.dial({ service: 'ssh' });
        await pipeline(socket, stream, socket).catch(() => {});
      });
      const resumed = [record(agent, 'resume'), record(client, 'resume')];

      const counted = collect(dialer.subscribe('count'));
      const copy = startCopy(sshd, await serve(forward));
      await expect.poll(copy.copied).toBeGreaterThan(0);
      for (let reload = 0; reload < 2; reload++) {
        const before = resumed.map(({ length }) => length);
        await proxy.reload();
        await expect.poll(() => resumed.every(({ length }, at) => length > before[at])).toBe(true);
      }
      expect(copy.copied()).toBeLessThan(16 * MiB);
      reloading = false;
      slow.set({ rate: Infinity });

      expect([await copy.done, copy.isIntact()]).toEqual([{ error: null, stderr: '' }, true]);
      expect([await counted, runs]).toEqual([Array.from({ length: sent }, (_, n) => n), 1]);
    });
  });
}

/**
 * Sends bulk each way through Caddy, and compares each byte as it arrives. A slow line on each side
 * gives Caddy the messages in small pieces, so that it is nearly always in the middle of one.
 */
async function startBulk(resume) {
  const { server, port } = await startServer();
  const line = { rate: 2_000_000 };
  const caddy = await startCaddy(`127.0.0.1:${(await relayTo(port, line)).port}`);
  const { url } = await relayTo(caddy.url, line);
  const bulk = { caddy, going: true, foreign: 0, received: [0, 0], ends: [] };
  function exchange(stream, end) {
    const take = noise();
    stream.on('data', (chunk) => {
      if (!chunk.equals(take(chunk.length))) bulk.foreign++;
      bulk.received[end] += chunk.length;
    });
    Readable.from(noiseWhile(() => bulk.going)).pipe(stream);
    bulk.ends[end] = finished(stream).then(
      () => 'complete',
      ({ code }) => code,
    );
  }
  bulk.agent = await startAgent(url, { resume, onStream: (stream) => exchange(stream, 0) });
  exchange(await server.dialer('device').dial(), 1);
  await expect.poll(() => Math.min(...bulk.received)).toBeGreaterThan(200_000);
  return bulk;
}

// Caddy writes its own close frame into the middle of the message that it is relaying.
describeWith(['caddy'], 'a reload of caddy in the middle of bulk', () => {
  it('gives an error and no foreign byte, on a link that is not resumable', async () => {
    const bulk = await startBulk(false);
    await bulk.caddy.reload();
    expect(await Promise.all(bulk.ends)).toEqual(['LINK_CLOSED', 'LINK_CLOSED']);
    expect(bulk.foreign).toBe(0);
  });

  it('changes no byte on a resumable link', async () => {
    const bulk = await startBulk(true);
    for (let reload = 0; reload < 3; reload++) {
      await Promise.all([next(bulk.agent, 'resume'), bulk.caddy.reload()]);
    }
    bulk.going = false;
    expect([await Promise.all(bulk.ends), bulk.foreign]).toEqual([['complete', 'complete'], 0]);
  });
});
