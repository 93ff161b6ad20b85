import type { IncomingMessage } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { invalidOption, isStringList } from '../base/options.js';

function family(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 6 ? 'ipv6' : 'ipv4';
}

/** Drops what surrounds an address: a port, brackets, or the prefix that maps IPv4 into IPv6. */
function bare(text: string): string {
  const [, ipv6, ipv4] = /^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/.exec(text) ?? [];
  return (ipv6 ?? ipv4 ?? text).replace(/^::ffff:(?=\d+\.)/i, '');
}

/** The proxies that are trusted to report a client's address. */
export class TrustedProxies {
  readonly #list: BlockList | undefined;

  constructor(entries: readonly string[] = []) {
    const expected = 'a list of IP addresses or ranges such as 10.0.0.0/8';
    if (!isStringList(entries)) throw invalidOption('trustProxy', expected, entries);
    for (const entry of entries) {
      const [, address = '', bits] = /^([^/]*)(?:\/(\d+))?$/.exec(entry) ?? [];
      const width = family(address) === 'ipv6' ? 128 : 32;
      const prefix = Number(bits ?? width);
      if (!isIP(address) || prefix > width) throw invalidOption('trustProxy', expected, entry);
      (this.#list ??= new BlockList()).addSubnet(address, prefix, family(address));
    }
  }

  /** Whether the request came straight from a trusted proxy. */
  vouchFor(request: IncomingMessage): boolean {
    return this.#trusts(bare(request.socket.remoteAddress ?? ''));
  }

  /**
   * Finds the client's address. X-Forwarded-For is read from the right, because the client can
   * forge the entries on the left.
   */
  clientAddress(request: IncomingMessage): string | undefined {
    let address = bare(request.socket.remoteAddress ?? '');
    const hops = String(request.headers['x-forwarded-for'] ?? '').split(',');
    while (this.#trusts(address)) {
      const hop = bare(hops.pop()?.trim() ?? '');
      if (!isIP(hop)) break;
      address = hop;
    }
    return address || undefined;
  }

  #trusts(address: string): boolean {
    return this.#list?.check(address, family(address)) === true;
  }
}
