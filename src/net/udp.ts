import { type Socket, createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isIP, isIPv4 } from 'node:net';
import type { TcpAddress } from '../base/address.js';
import { addressesOf } from './connect.js';
import { listenFailure } from './listen.js';

/** The size asked for each kernel buffer. The defaults hold only a few large datagrams, or none. */
const KERNEL_BUFFER = 1024 * 1024;
/** The datagrams that may wait in this process for a socket whose kernel buffer is full. */
const SEND_QUEUE = 64;

function ignore(): void {
  // An error of an open socket, such as an ICMP refusal, concerns one datagram. The socket goes on.
}

/** UDP has no handshake to show which address of a name works, so IPv4 is taken as the likelier. */
async function resolve(host: string): Promise<string> {
  if (isIP(host)) return host;
  const all = await addressesOf(host);
  return all.find(isIPv4) ?? (all[0] as string);
}

async function open({ host, port }: TcpAddress, how: 'bind' | 'connect'): Promise<Socket> {
  const address = await resolve(host);
  const socket = createSocket(isIPv4(address) ? 'udp4' : 'udp6').on('error', ignore);
  try {
    const opened = once(socket, how === 'bind' ? 'listening' : 'connect');
    socket[how](port, address);
    await opened;
  } catch (error) {
    socket.close();
    throw error;
  }
  try {
    socket.setSendBufferSize(KERNEL_BUFFER);
    socket.setRecvBufferSize(KERNEL_BUFFER);
  } catch {
    // Some systems refuse a size above their limit. Their default then stays.
  }
  return socket;
}

/** Opens a socket that sends to `address`, and that receives from no other. */
export function connectUdp(address: TcpAddress): Promise<Socket> {
  return open(address, 'connect');
}

/** Opens a socket that receives from anyone. */
export function listenUdp(address: TcpAddress): Promise<Socket> {
  return open(address, 'bind').catch((cause: unknown) => {
    throw listenFailure(address, cause);
  });
}

/** Sends a datagram, or drops it if the socket is behind. A connected socket needs no `to`. */
export function sendDatagram(socket: Socket, datagram: Buffer, to?: TcpAddress): void {
  try {
    if (socket.getSendQueueCount() >= SEND_QUEUE) return;
    if (to) socket.send(datagram, to.port, to.host);
    else socket.send(datagram);
  } catch {
    // The socket has closed, or the client's datagram came from port 0.
  }
}
