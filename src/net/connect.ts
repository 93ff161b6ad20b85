import dns from 'node:dns';
import { type Socket, connect, isIP } from 'node:net';
import { type Address, isLoopback } from '../base/address.js';
import { systemCode } from '../base/errors.js';
import { probeWhenIdle } from './tcp-keepalive.js';

export interface ConnectOptions {
  /** Ends the attempt. It has no effect once the connection is made. */
  signal: AbortSignal;
  allowHalfOpen?: boolean;
  /** Rotates the list of a name's addresses by this many places, so that another is tried first. */
  rotation?: number;
}

/** How long to wait for one address before also trying the next (RFC 8305). */
const HEAD_START = 250;

/** Errors that say only that this machine cannot use an address, as when it has no IPv6. */
const UNUSABLE = /^(ENETUNREACH|EADDRNOTAVAIL|EAFNOSUPPORT)$/;

/** A name's addresses in the resolver's order, except that IPv6 and IPv4 alternate. */
export async function addressesOf(host: string): Promise<string[]> {
  // ADDRCONFIG would hide ::1 on a machine that has no other IPv6 address.
  const hints = isLoopback(host) || process.platform === 'win32' ? 0 : dns.ADDRCONFIG;
  const found = await new Promise<dns.LookupAddress[]>((resolve, reject) => {
    dns.lookup(host, { all: true, hints }, (error, all) => (error ? reject(error) : resolve(all)));
  });
  const seen = { first: 0, other: 0 };
  return found
    .map(({ address, family }) => {
      return { address, turn: seen[family === found[0]?.family ? 'first' : 'other']++ };
    })
    .sort((a, b) => a.turn - b.turn)
    .map(({ address }) => address);
}

/**
 * Connects to the first of several addresses that answers. Earlier attempts continue while later
 * ones start. Node's own `autoSelectFamily` abandons each attempt when it starts the next, so on a
 * slow network it never reaches an address that works.
 */
export function connectToAny(
  addresses: readonly Address[] | Promise<readonly Address[]>,
  { signal, allowHalfOpen }: ConnectOptions,
): Promise<Socket> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const attempts = new Set<Socket>();
    const errors: Error[] = [];
    let untried: Address[] = [];
    let timer: NodeJS.Timeout | undefined;
    const stop = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', aborted);
      for (const socket of attempts) socket.destroy();
    };
    const fail = (error: unknown): void => {
      stop();
      reject(error instanceof Error ? error : new Error('no address answered', { cause: error }));
    };
    const aborted = (): void => fail(signal.reason);
    const tryNext = (): void => {
      clearTimeout(timer);
      const address = untried.shift();
      if (!address) {
        if (attempts.size > 0) return;
        fail(errors.find((error) => !UNUSABLE.test(systemCode(error) ?? '')) ?? errors[0]);
        return;
      }
      const socket = connect({ ...address, allowHalfOpen, noDelay: true });
      attempts.add(socket);
      // This listener stays, so that an error before the caller listens cannot end the process.
      socket.on('error', (error) => {
        if (!attempts.delete(socket)) return;
        errors.push(error);
        tryNext();
      });
      socket.on('connect', () => {
        attempts.delete(socket);
        stop();
        probeWhenIdle(socket);
        resolve(socket);
      });
      if (untried.length > 0) timer = setTimeout(tryNext, HEAD_START);
    };
    signal.addEventListener('abort', aborted);
    Promise.resolve(addresses)
      .then((all) => {
        untried = [...all];
        if (!signal.aborted) tryNext();
      })
      .catch(fail);
  });
}

/** Opens a connection to a name, an IP address or a unix socket. All dialling goes through here. */
export async function connectTo(address: Address, options: ConnectOptions): Promise<Socket> {
  options.signal.throwIfAborted();
  if ('path' in address || isIP(address.host)) return connectToAny([address], options);
  const { host: name, port } = address;
  const all = addressesOf(name).then((hosts) => {
    const first = (options.rotation ?? 0) % hosts.length;
    return [...hosts.slice(first), ...hosts.slice(0, first)].map((host) => ({ host, port }));
  });
  return connectToAny(all, options);
}
