// The service name `raw`, which joins the command line to peers that have only raw streams.
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, it, onTestFinished } from 'vitest';
import { startCliAgent, startCliServer } from '../support/cli.js';
import { startFleet } from '../support/control.js';
import { freePort } from '../support/daemon.js';
import { missingGoLibraries, startGoPeer } from '../support/go-peer.js';
import { serve, startServer } from '../support/link.js';
import { describeWith } from '../support/system.js';

async function runGo(args) {
  const peer = await startGoPeer(args);
  onTestFinished(() => peer.stop());
  return peer;
}

describeWith(['go', ...missingGoLibraries()], 'the service raw', () => {
  it('reaches a Go agent by forward, a published port and the gateway', async () => {
    const published = await freePort();
    const server = await startCliServer(['--publish', `${published}=go-7/raw`]);
    const { token } = await server.api('POST', '/v1/tokens', { kind: 'agent', agent: 'go-7' });
    await runGo(['agent', '-url', server.url, '-id', 'go-7', '-token', token, '-serve', 'http']);
    await expect.poll(async () => (await server.api('GET', '/v1/agents/go-7')).online).toBe(true);

    const wrong = await server.run(['forward', 'go-7', 'web', '--listen', '0']);
    expect([wrong.code, wrong.stderr]).toEqual([1, expect.stringContaining('the service "raw"')]);

    const forward = server.start(['forward', 'go-7', 'raw', '--listen', '0']);
    const { listen } = await forward.logged('forwarding');
    const headers = { authorization: `Bearer ${server.adminToken()}` };
    const gateway = `${server.httpUrl}/v1/agents/go-7/http/raw`;
    for (const base of [`http://${listen}`, `http://127.0.0.1:${published}`, gateway]) {
      expect(await (await fetch(`${base}/a`, { headers })).text()).toBe('GET /a 0');
    }
    expect(forward.log.filter(({ level }) => level === 'warn')).toEqual([]);
  });

  it('lets the command line serve a Go server', async () => {
    // This answers the Go peer's work "down": five bytes ask for that many bytes.
    const service = createTcpServer((socket) =>
      socket.once('data', (asked) => socket.end(Buffer.alloc(asked.readUInt32BE(1)))),
    );
    const peer = await runGo(['server', '-work', 'down', '-size', '1048576']);
    const url = (await peer.line()).replace('listening ', '');
    const words = [url, '--id', 'kiosk', '--expose', `raw=${await serve(service)}`];
    await startCliAgent(words, { env: { BACKDIAL_TOKEN: 'any' } });
    expect(JSON.parse(await peer.line())).toMatchObject({ id: 'kiosk', MBps: expect.any(Number) });
  });
});

it('the service raw is also the onStream of a library agent, within the scope of a token', async () => {
  const fleet = await startFleet();
  await fleet.addAgent('device', { onStream: (stream) => stream.pipe(stream) });
  const dialWith = async (services) => {
    const { token } = await fleet.createToken({ kind: 'operator', services });
    return (await fleet.addClient(token)).dialer('device').dial({ service: 'raw' });
  };
  expect(await text((await dialWith(['raw'])).end('hola'))).toBe('hola');
  await expect(dialWith(['web'])).rejects.toMatchObject({ code: 'FORBIDDEN' });
});

it('a device that names no service raw still refuses raw streams', async () => {
  const { server, url } = await startServer();
  const words = [url, '--id', 'kiosk', '--expose', `web=${await serve(createServer())}`];
  await startCliAgent(words, { env: { BACKDIAL_TOKEN: 'any' } });
  const kiosk = server.dialer('kiosk');
  await expect(text(await kiosk.dial())).rejects.toMatchObject({ code: 'UNSUPPORTED' });
  await expect(kiosk.dial({ service: 'raw' })).rejects.toMatchObject({ code: 'UNKNOWN_SERVICE' });
});
