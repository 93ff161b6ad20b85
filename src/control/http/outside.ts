import type { IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import type { TrustedProxies } from '../../server/client-address.js';
import { prefixOf } from './prefix.js';

/** The request as the original client made it, before any trusted proxy changed it. */
export interface Outside {
  address: string | undefined;
  proto: string;
  host: string | undefined;
  /** The path at which the client finds the root of what it asked for. */
  prefix: string;
  /** Whether it came through a trusted proxy. */
  proxied: boolean;
}

/** `prefix` is the part of our own path that leads to that root. */
export function outsideOf(
  request: IncomingMessage,
  prefix: string,
  proxies: TrustedProxies,
): Outside {
  const proxied = proxies.vouchFor(request);
  // Use the last value, which the trusted proxy added. A client can forge the earlier ones.
  const forwarded = (name: string, form: RegExp): string | undefined => {
    const values = proxied ? String(request.headers[`x-forwarded-${name}`] ?? '') : '';
    return form.exec(values.slice(values.lastIndexOf(',') + 1).trim())?.[1];
  };
  const { encrypted } = request.socket as Partial<TLSSocket>;
  return {
    address: proxies.clientAddress(request),
    proto: forwarded('proto', /^(https?)$/) ?? (encrypted ? 'https' : 'http'),
    host: forwarded('host', /^([\w.:[\]-]+)$/) ?? request.headers.host,
    prefix: (forwarded('prefix', /^((?:\/[\w.~%-]+)+)\/?$/) ?? '') + prefixOf(request) + prefix,
    proxied,
  };
}
