// UDP sockets on loopback, which are closed when the test ends.
import { createSocket } from 'node:dgram';
import { on, once } from 'node:events';
import { isIPv6 } from 'node:net';
import { onTestFinished } from 'vitest';

/** A bound socket, with its `port`. */
export async function bindUdp(host = '127.0.0.1', port = 0) {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
  onTestFinished(() => socket.close());
  await once(socket.bind(port, host), 'listening');
  return Object.assign(socket, { port: socket.address().port });
}

/** A service that returns each datagram. `url` exposes it, and `senders` has each one's source port. */
export async function startUdpEcho(host = '127.0.0.1', port = 0) {
  const socket = await bindUdp(host, port);
  const senders = [];
  socket.on('message', (datagram, from) => {
    senders.push(from.port);
    socket.send(datagram, from.port, from.address);
  });
  return { socket, senders, url: `udp://${isIPv6(host) ? `[${host}]` : host}:${socket.port}` };
}

/** A client of `port`. Its `ask` sends a datagram, and resolves with the next one that arrives. */
export async function udpClient(port, host = '127.0.0.1') {
  const socket = await bindUdp(host);
  const arrivals = on(socket, 'message');
  const send = (datagram) => socket.send(datagram, port, host);
  const receive = async () => (await arrivals.next()).value[0];
  return { send, receive, ask: (datagram) => (send(datagram), receive()) };
}

/** Writes a datagram to a flow, and resolves with the next one that it gives. */
export async function exchange(flow, datagram) {
  flow.write(datagram);
  const [reply] = await once(flow, 'data');
  return reply;
}
