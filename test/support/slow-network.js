// Names with several addresses, and a port that is slow to accept. All of it is on loopback.
import { spawn } from 'node:child_process';
import dns from 'node:dns';
import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import { onTestFinished, vi } from 'vitest';

/** Makes `name` resolve to `addresses`, in this process and for this test. */
export function resolveAs(name, addresses) {
  const { lookup } = dns;
  const all = addresses.map((address) => ({ address, family: isIP(address) }));
  const spy = vi.spyOn(dns, 'lookup').mockImplementation((host, options, done) => {
    if (host !== name) return lookup(host, options, done);
    return process.nextTick(done, null, all);
  });
  onTestFinished(() => spy.mockRestore());
}

const RELAY = `
const net = require('node:net');
const server = net.createServer((near) => {
  const far = net.connect(Number(process.argv[1]), '127.0.0.1');
  near.on('error', () => {}).pipe(far).on('error', () => {}).pipe(near);
});
server.listen({ port: 0, host: '127.0.0.1', backlog: 1 }, () => {
  fs.writeSync(1, String(server.address().port));
  fs.readSync(0, Buffer.alloc(1));
});`;

/**
 * A port on 127.0.0.1 that leads to `target`. Its backlog is full, so the kernel ignores every
 * new connection until `open()` is called. The next SYN that is sent again then gets through.
 */
export async function startStalledPort(target) {
  const child = spawn(process.execPath, ['-e', RELAY, String(target)]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const port = Number((await once(child.stdout, 'data'))[0]);
  for (let n = 0; n < 2; n++) {
    const filler = connect(port, '127.0.0.1').on('error', () => {});
    onTestFinished(() => void filler.destroy());
    await once(filler, 'connect');
  }
  return { port, open: () => child.stdin.write('x') };
}
