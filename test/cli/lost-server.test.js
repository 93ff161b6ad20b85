import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, expect, it, onTestFinished } from 'vitest';
import { runCli, startCliServer } from '../support/cli.js';
import { startProcesses } from '../support/cluster-processes.js';
import { deferred } from '../support/link.js';
import { startNginx } from '../support/nginx.js';
import { describeWith } from '../support/system.js';

const reconnect = { minDelay: 20, maxDelay: 100 };

/** A command that notes each run in `runs`. The first run lasts until `release` is resolved. */
function noting() {
  const [runs, started, release] = [[], deferred(), deferred()];
  const commandsOf = (id) => ({
    async go() {
      if (runs.push(id) > 1) return id;
      started.resolve();
      await release.promise;
      return id;
    },
  });
  return { runs, started: started.promise, release, commandsOf };
}

function draining({ httpUrl }) {
  const ready = () =>
    fetch(`${httpUrl}/readyz`).then(
      ({ ok }) => ok,
      () => false,
    );
  return expect.poll(ready, { timeout: 30_000 }).toBe(false);
}

/** Passes requests on to the server, and cuts the connection in place of each answer but health. */
async function startCutter(server) {
  const cutter = createServer((socket) => {
    const upstream = connect(new URL(server.url).port, '127.0.0.1').on('error', () => {});
    socket.on('error', () => {}).on('close', () => upstream.destroy());
    socket.once('data', (head) => {
      if (head.includes('/healthz')) upstream.pipe(socket);
      else upstream.once('data', () => socket.destroy());
    });
    socket.pipe(upstream);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void cutter.close());
  await once(cutter, 'listening');
  return `127.0.0.1:${cutter.address().port}`;
}

describe('a command that loses its server half way', () => {
  it('says that a call may have run, however it was made', async () => {
    const server = await startCliServer();
    let runs = 0;
    const hang = () => (runs++, new Promise(() => {}));
    await server.addDevice('a', { commands: { hang } });
    const ways = [['a'], ['a', '--wait', '1m'], ['--all'], ['--all', '--wait', '1m']];
    const calls = ways.map((words) => server.run(['call', ...words, '--resume=1s', 'hang']));
    await expect.poll(() => runs, { timeout: 30_000 }).toBe(4);
    await server.stop('SIGKILL');
    for (const { code, stderr } of await Promise.all(calls)) {
      expect(stderr).toMatch(/the command may have run.* \(LINK_CLOSED\)\n/);
      expect(code).toBe(1);
    }
  });

  it('says that a change may have been made, and says so of nothing else', async () => {
    const server = await startCliServer();
    await server.addDevice('a');
    const env = { BACKDIAL_SERVER: await startCutter(server), BACKDIAL_TOKEN: server.adminToken() };
    const changes = ['token create --admin', 'kick a', 'forget a', 'token revoke 0123456789abcdef'];
    const [list, ...changed] = await Promise.all(
      ['agents', ...changes].map((line) => runCli(line.split(' '), { env })),
    );
    expect(list.stderr).toMatch(/was cut before the answer \(LINK_CLOSED\)\n$/);
    for (const { stderr } of changed) {
      expect(stderr).toMatch(/; the change may have been made \(LINK_CLOSED\)\n$/);
    }
    await server.stop();
    const refused = await runCli(['kick', 'a', '--server', server.url], { env });
    expect(refused.stderr).toMatch(/^backdial: cannot connect .* running \(CONNECT_FAILED\)\n$/);
  });
});

describe('call --tag --wait', () => {
  it('tells the devices that were not called from the one that was, if the server stays away', async () => {
    const server = await startCliServer();
    const { started, commandsOf } = noting();
    for (const id of ['a', 'b']) await server.addDevice(id, { commands: commandsOf(id) });
    const call = server.run(['call', '--all', '--wait=1s', '--resume=1s', '--concurrency=1', 'go']);
    await started;
    await server.stop('SIGKILL');
    expect((await call).stderr).toMatch(
      /^a: .*may have run.*\nb: .*was not called \(LINK_CLOSED\)\n/,
    );
  });

  it.each([
    ['a restart', 'SIGTERM', 'null'],
    ['a restart, with a large input', 'SIGTERM', JSON.stringify('x'.repeat(20_000))],
    ['a crash', 'SIGKILL', 'null'],
  ])('runs once on each device across %s', async (_what, signal, input) => {
    const server = await startCliServer();
    const { runs, started, release, commandsOf } = noting();
    for (const id of ['a', 'b', 'c']) {
      await server.addDevice(id, { tags: ['t'], reconnect, commands: commandsOf(id) });
    }
    const call = server.run(['call', '--tag=t', '--wait=1m', '--concurrency=1', 'go', input]);
    await started;
    const stopped = server.stop(signal);
    await (signal === 'SIGTERM' ? draining(server) : stopped);
    release.resolve();
    await stopped;
    await startCliServer(['--listen', server.address], { cwd: server.cwd });
    const { code, stdout, stderr } = await call;
    expect(runs).toEqual(['a', 'b', 'c']);
    if (signal === 'SIGTERM') expect([code, stdout]).toEqual([0, 'a: a\nb: b\nc: c\n']);
    else expect(stderr).toMatch(/^a: .*may have run.*\n3 devices: 2 succeeded, 1 failed/);
  });
});

describeWith(['nginx'], 'backdial call behind a proxy that passes no WebSocket', () => {
  it('works, and says that the command may have run when the proxy loses the server', async () => {
    const server = await startCliServer();
    const { started, commandsOf } = noting();
    await server.addDevice('a', { commands: { ...commandsOf('a'), hi: () => 'hola' } });
    const site = (port) =>
      `server { listen 127.0.0.1:${port}; location / { proxy_pass ${server.httpUrl}; } }`;
    const nginx = await startNginx({ site });
    const env = { BACKDIAL_SERVER: nginx.url, BACKDIAL_TOKEN: server.adminToken() };
    const call = (...words) => runCli(['call', ...words], { env });
    const cut = call('a', 'go');
    const [one, many] = await Promise.all([call('a', 'hi'), call('--all', '--wait=1m', 'hi')]);
    expect([one.stdout, many.stdout]).toEqual(['hola\n', 'a: hola\n']);
    await started;
    await server.stop('SIGKILL');
    expect((await cut).stderr).toMatch(/answered 502 .*may have run \(LINK_CLOSED\)\n$/);
  });
});

describeWith(['nginx', 'redis-server'], 'call --all --wait on a cluster', () => {
  it('runs once on each device across a rolling restart', { timeout: 120_000 }, async () => {
    const { nodes, run, spread } = await startProcesses();
    const turns = [deferred(), deferred(), deferred()];
    const runs = [];
    await spread((id) => ({
      reconnect,
      commands: { go: () => turns[runs.push(id) - 1].promise },
    }));
    const call = run(['call', '--all', '--wait=1m', '--concurrency=1', 'go']);
    for (const [at, node] of nodes.entries()) {
      await expect.poll(() => runs.length, { timeout: 60_000 }).toBe(at + 1);
      const stopped = node.process.stop();
      await draining(node.process);
      turns[at].resolve();
      await stopped;
      await node.start();
    }
    expect(await call).toMatchObject({ code: 0, stdout: 'a: ok\nb: ok\nc: ok\n' });
    expect(runs).toEqual(['a', 'b', 'c']);
  });
});
