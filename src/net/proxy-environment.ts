import { BlockList, isIP } from 'node:net';
import type { TcpAddress } from '../base/address.js';

const ENTRY = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/;

function variable(name: string): string | undefined {
  return process.env[name]?.trim() || process.env[name.toUpperCase()]?.trim() || undefined;
}

function inRange(host: string, range: string): boolean {
  const [address = '', bits] = range.split('/');
  const [family, width] = isIP(host) === 6 ? (['ipv6', 128] as const) : (['ipv4', 32] as const);
  const prefix = Number(bits ?? width);
  if (isIP(address) !== isIP(host) || !/^\d+$/.test(bits ?? '0') || prefix > width) return false;
  const list = new BlockList();
  list.addSubnet(address, prefix, family);
  return list.check(host, family);
}

/**
 * Whether a NO_PROXY entry matches a server. As in curl and Go, a name also matches its subdomains,
 * and an address may be a range.
 */
function covers(entry: string, { host, port }: TcpAddress): boolean {
  const [, ipv6, plain, only] = ENTRY.exec(entry) ?? [];
  const pattern = ipv6 ?? plain ?? entry;
  if (only !== undefined && Number(only) !== port) return false;
  if (pattern === '*') return true;
  if (isIP(host)) return inRange(host, pattern);
  return `.${host}`.endsWith(`.${pattern.replace(/^\*?\./, '')}`);
}

/** The proxy that the environment sets for a server, unless NO_PROXY exempts that server. */
export function proxyFromEnvironment(server: TcpAddress, encrypted: boolean): string | undefined {
  const exempt = variable('no_proxy')
    ?.toLowerCase()
    .match(/[^\s,]+/g);
  if (exempt?.some((entry) => covers(entry, server))) return undefined;
  const plain = encrypted ? undefined : variable('http_proxy');
  return plain ?? variable('https_proxy') ?? variable('all_proxy');
}
