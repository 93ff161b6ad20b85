import type { IncomingMessage } from 'node:http';
import type { TLSSocket } from 'node:tls';
import { BackdialError } from '../../base/errors.js';
import { MAX_DELAY } from '../../base/options.js';
import { quote } from '../../base/text.js';
import type { TrustedProxies } from '../../server/client-address.js';
import { prefixOf } from '../http/prefix.js';
import { decodeSegment } from '../http/request-url.js';

export const GATEWAY_PATH = /^\/v1\/agents\/([^/?]+)\/http\/([^/?]+)/;

/** Long enough for a long poll. */
const ANSWER_TIMEOUT = 60_000;

/** Where a request through the gateway is going. */
export interface Target {
  id: string;
  service: string;
  /** The path and the query for the service, byte for byte as they came. */
  path: string;
  /** The Host header for the service. */
  host: string;
  /** How long the service may be silent before its answer begins. */
  timeout: number;
  /** How long to wait for an agent that is offline. */
  wait: number;
  outside: Outside;
}

/** The request as its client made it, before any trusted proxy. */
export interface Outside {
  address: string | undefined;
  proto: string;
  host: string | undefined;
  /** The path at which the client finds the service's root. */
  prefix: string;
  /** Whether it came through a trusted proxy. */
  proxied: boolean;
}

function milliseconds({ headers }: IncomingMessage, name: string, fallback: number): number {
  const text = String(headers[name.toLowerCase()] ?? fallback);
  if (/^\d+$/.test(text)) return Math.min(Number(text), MAX_DELAY);
  const message = `${name} must be a whole number of milliseconds, not ${quote(text)}`;
  throw new BackdialError('INVALID_INPUT', message);
}

function outsideOf(request: IncomingMessage, prefix: string, proxies: TrustedProxies): Outside {
  const proxied = proxies.vouchFor(request);
  // The last value is the trusted proxy's own. A client can write whatever comes before it.
  const told = (name: string, form: RegExp): string | undefined => {
    const values = proxied ? String(request.headers[`x-forwarded-${name}`] ?? '') : '';
    return form.exec(values.slice(values.lastIndexOf(',') + 1).trim())?.[1];
  };
  const { encrypted } = request.socket as Partial<TLSSocket>;
  return {
    address: proxies.clientAddress(request),
    proto: told('proto', /^(https?)$/) ?? (encrypted ? 'https' : 'http'),
    host: told('host', /^([\w.:[\]-]+)$/) ?? request.headers.host,
    prefix: (told('prefix', /^((?:\/[\w.~%-]+)+)\/?$/) ?? '') + prefixOf(request) + prefix,
    proxied,
  };
}

export function targetOf(request: IncomingMessage, proxies: TrustedProxies): Target {
  const { url = '', headers } = request;
  const [prefix = '', id = '', service = ''] = GATEWAY_PATH.exec(url) ?? [];
  const rest = url.slice(prefix.length);
  return {
    id: decodeSegment(id),
    service: decodeSegment(service),
    path: rest.startsWith('/') ? rest : `/${rest}`,
    // Many local services refuse any other name, to guard against DNS rebinding.
    host: String(headers['backdial-device-host'] ?? 'localhost'),
    timeout: milliseconds(request, 'Backdial-Timeout', ANSWER_TIMEOUT) || MAX_DELAY,
    wait: milliseconds(request, 'Backdial-Wait', 0),
    outside: outsideOf(request, prefix, proxies),
  };
}
