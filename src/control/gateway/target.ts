import type { IncomingMessage } from 'node:http';
import { BackdialError } from '../../base/errors.js';
import { MAX_DELAY } from '../../base/options.js';
import { quote } from '../../base/text.js';
import type { TrustedProxies } from '../../server/client-address.js';
import { type Outside, outsideOf } from '../http/outside.js';
import { decodeSegment } from '../http/request-url.js';
import type { Fields } from './fields.js';

export const GATEWAY_PATH = /^\/v1\/agents\/([^/?]+)\/http\/([^/?]+)/;

/** The default wait for a response. It is long enough for long polling. */
const ANSWER_TIMEOUT = 60_000;

/** Which headers pass between a client and a service, and in what form. */
export interface HeaderRules {
  /** Returns the fields of a request that the service gets. */
  toDevice(raw: readonly string[], connection: string | undefined): Fields;
  /** Decides on a field of a response by its name, as `passOn` describes. */
  rename: (name: string) => string | boolean;
  /** Returns the value that the client gets for a field of a response, or undefined to drop it. */
  rewrite(name: string, value: string, target: Target): string | undefined;
  /** The fields that are added to every response. */
  added: Fields;
}

/** The destination of a request through the gateway. */
export interface Target {
  id: string;
  service: string;
  /** The path and query for the service, exactly as the client sent them. */
  path: string;
  /** The Host header for the service. */
  host: string;
  /** How long the service may be silent before its response starts. */
  timeout: number;
  /** How long to wait for an agent that is offline. */
  wait: number;
  outside: Outside;
  /** The rules of a service that has its own origin. The default suits the server's origin. */
  rules?: HeaderRules;
  /** Whether the device reaches the service over TLS. It is known once the stream is open. */
  tls?: boolean;
}

function milliseconds({ headers }: IncomingMessage, name: string, fallback: number): number {
  const text = String(headers[name.toLowerCase()] ?? fallback);
  if (/^\d+$/.test(text)) return Math.min(Number(text), MAX_DELAY);
  const message = `${name} must be a whole number of milliseconds, not ${quote(text)}`;
  throw new BackdialError('INVALID_INPUT', message);
}

export function targetOf(request: IncomingMessage, proxies: TrustedProxies): Target {
  const { url = '', headers } = request;
  const [prefix = '', id = '', service = ''] = GATEWAY_PATH.exec(url) ?? [];
  const rest = url.slice(prefix.length);
  return {
    id: decodeSegment(id),
    service: decodeSegment(service),
    path: rest.startsWith('/') ? rest : `/${rest}`,
    // The default is localhost, because many local services refuse other names to prevent DNS
    // rebinding.
    host: String(headers['backdial-device-host'] ?? 'localhost'),
    timeout: milliseconds(request, 'Backdial-Timeout', ANSWER_TIMEOUT) || MAX_DELAY,
    wait: milliseconds(request, 'Backdial-Wait', 0),
    outside: outsideOf(request, prefix, proxies),
  };
}
