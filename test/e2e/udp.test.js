// UDP services from the command line, with dig as the client of a real dnsmasq.
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { startCliServer } from '../support/cli.js';
import { startDaemon } from '../support/daemon.js';
import { findProgram } from '../support/system.js';
import { startUdpEcho, udpClient } from '../support/udp.js';

/** It knows one name, and has no upstream server. */
function startDnsmasq() {
  return startDaemon('dnsmasq', (port) => [
    ...['--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--bind-interfaces'],
    ...['--listen-address=127.0.0.1', `--port=${port}`, '--address=/till.test/192.0.2.7'],
  ]);
}

async function dig(port, host = '127.0.0.1') {
  const words = ['-r', `@${host}`, '-p', String(port), '+short', '+notcp', 'till.test'];
  return (await promisify(execFile)(findProgram('dig'), words)).stdout.trim().split('\n').at(-1);
}

const portOf = (address) => Number(address.split(':').at(-1));

function tcpFailure(port) {
  const socket = connect(port, '127.0.0.1').resume();
  return once(socket, 'close').catch(({ code }) => code);
}

it('carries dig to dnsmasq through a forward, on IPv4 and IPv6', async () => {
  const [dns, server] = await Promise.all([startDnsmasq(), startCliServer()]);
  await server.startAgent('kiosk', ['--expose', `dns=udp://127.0.0.1:${dns.port}`]);
  const forward = async (listen) =>
    portOf(
      (await server.start(['forward', 'kiosk', 'dns', '--listen', listen]).logged('forwarding'))
        .listen,
    );
  const [v4, v6, stdio] = await Promise.all([
    forward('0'),
    forward('[::1]:0'),
    server.run(['forward', 'kiosk', 'dns', '--stdio']),
  ]);
  expect([await dig(v4), await dig(v6, '::1')]).toEqual(['192.0.2.7', '192.0.2.7']);
  expect([stdio.code, stdio.stderr]).toEqual([1, expect.stringContaining('is UDP, not TCP')]);
});

it('publishes a UDP service, whether or not its device is online at the time', async () => {
  const dns = await startDnsmasq();
  const server = await startCliServer(['--publish', '0=kiosk/dns']);
  const publish = async () =>
    portOf((await server.run(['publish', 'kiosk', 'dns', '--listen', '0'])).stdout);
  await (await server.addDevice('kiosk')).close();
  const early = [portOf((await server.logged('published')).listen), await publish()];
  await server.addDevice('kiosk', { services: { dns: `udp://127.0.0.1:${dns.port}` } });
  const late = await publish();
  for (const port of early) await expect.poll(() => tcpFailure(port)).toBe('ECONNREFUSED');
  for (const port of [...early, late]) expect(await dig(port)).toBe('192.0.2.7');
  const { publications } = await server.api('GET', '/v1/publications');
  expect(publications.map(({ protocol }) => protocol)).toEqual(['udp', 'udp']);
  const byHost = await server.run(['publish', 'kiosk', 'dns', '--host', 'dns.example.com']);
  expect(byHost.stderr).toContain('is UDP, so publish it on a port');
});

it('forwards UDP for a device that is offline at the start', async () => {
  const [echo, server] = await Promise.all([startUdpEcho(), startCliServer()]);
  await (await server.addDevice('kiosk')).close();
  const forward = server.start(['forward', 'kiosk', 'echo', '--listen', '0']);
  const port = portOf((await forward.logged('forwarding')).listen);
  const answer = (await udpClient(port)).ask('early');
  await server.addDevice('kiosk', { services: { echo: echo.url } });
  expect(String(await answer)).toBe('early');
  await expect.poll(() => tcpFailure(port), { timeout: 10_000 }).toBe('ECONNREFUSED');
  expect((await forward.stop()).code).toBe(0);
});
