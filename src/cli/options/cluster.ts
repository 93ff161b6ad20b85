import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { type TcpAddress, isLoopback } from '../../base/address.js';
import { parseRedisAddress } from '../../cluster/redis/address.js';
import { addressesOf } from '../../net/connect.js';
import { addressOf, parseServerUrl } from '../../net/server-url.js';
import * as kinds from './kinds.js';
import type { Table, Values } from './table.js';
import { readPem } from './text-file.js';

export const REDIS = {
  redis: {
    takes: 'URL',
    kind: kinds.parsedBy((written) => (parseRedisAddress(written), written)),
    help: "the cluster's redis:// or rediss:// address; with a password, prefer BACKDIAL_REDIS",
  },
  clusterCa: {
    takes: 'FILE',
    kind: kinds.path,
    help: 'the private CAs of a rediss:// Redis and of wss:// nodes',
  },
} satisfies Table;

export const CLUSTER = {
  ...REDIS,
  advertise: {
    takes: 'URL',
    kind: kinds.text,
    help: "where the cluster's other nodes reach this one, as in ws://10.0.0.5:9090",
  },
} satisfies Table;

export function clusterTrust({ clusterCa }: Values<typeof REDIS>): ConnectionOptions {
  return clusterCa ? { ca: readPem(clusterCa, 'the --cluster-ca file') } : {};
}

/**
 * The default listen address of a node, taken from the address that it advertises. For a host name
 * it is all interfaces, because a machine often resolves its own name to loopback.
 */
export function advertisedAddress(advertise: string): TcpAddress {
  const { host, port } = addressOf(parseServerUrl(advertise));
  return { host: isIP(host) || isLoopback(host) ? host : '0.0.0.0', port };
}

/** As `advertisedAddress`, but a name that has only IPv6 addresses needs an IPv6 listener. */
export async function listenAddressFor(advertise: string): Promise<TcpAddress> {
  const address = advertisedAddress(advertise);
  if (address.host !== '0.0.0.0') return address;
  const hosts = await addressesOf(addressOf(parseServerUrl(advertise)).host).catch(() => []);
  const onlyIpv6 = hosts.length > 0 && hosts.every((host) => isIP(host) === 6);
  return onlyIpv6 ? { ...address, host: '::' } : address;
}
