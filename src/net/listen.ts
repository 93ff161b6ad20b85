import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { type TcpAddress, formatAddress } from '../base/address.js';
import { BackdialError, messageOf, systemCode } from '../base/errors.js';
import { probeWhenIdle } from './tcp-keepalive.js';

const REASONS: Record<string, string | undefined> = {
  EADDRINUSE: 'the port is in use; stop what holds it, or choose another port',
  EACCES: 'permission denied; choose a port above 1023',
  EADDRNOTAVAIL: 'this machine has no such address; choose one that it has, or 0.0.0.0',
  ENOTFOUND: 'the host name is unknown; check its spelling',
};

// The backlog is large because a whole fleet redials after a restart. The kernel may cap it.
const BACKLOG = 65_535;

/** Explains why a port could not be bound. */
export function listenFailure(address: TcpAddress, cause: unknown): BackdialError {
  const reason = REASONS[systemCode(cause) ?? ''] ?? messageOf(cause);
  const message = `cannot listen on ${formatAddress(address)}: ${reason}`;
  return new BackdialError('LISTEN_FAILED', message, { cause });
}

/** Starts listening, with TCP keepalive on each connection. Resolves with what was bound. */
export async function listenOn(server: Server, address: TcpAddress): Promise<TcpAddress> {
  server.prependListener('connection', probeWhenIdle);
  try {
    await once(server.listen({ ...address, backlog: BACKLOG }), 'listening');
  } catch (cause) {
    throw listenFailure(address, cause);
  }
  const bound = server.address() as AddressInfo;
  return { host: bound.address, port: bound.port };
}
