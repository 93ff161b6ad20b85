import type { IncomingMessage } from 'node:http';
import { type Fields, copyOf, passOn } from './fields.js';
import { asHttps } from './https-service.js';
import type { Target } from './target.js';

/**
 * Request headers that are not forwarded: the operator's credentials, headers meant for the
 * gateway, and headers that only the gateway may set.
 */
const NOT_FORWARDED =
  /^(authorization|cookie2?|host|forwarded|x-forwarded-.*|x-real-ip|backdial-.*)$/;

const FOR_THE_DEVICE = new Map([
  ['backdial-device-authorization', 'Authorization'],
  ['backdial-device-cookie', 'Cookie'],
]);

/** Returns the value of Max-Forwards, if it applies to the request (RFC 9110, section 7.6.2). */
export function forwardsLeft({ method, headers }: IncomingMessage): number | undefined {
  const text = headers['max-forwards'];
  const applies = (method === 'OPTIONS' || method === 'TRACE') && typeof text === 'string';
  return applies && /^\d{1,9}$/.test(text) ? Number(text) : undefined;
}

function rename(name: string): string | boolean {
  return FOR_THE_DEVICE.get(name) ?? !NOT_FORWARDED.test(name);
}

function framing(request: IncomingMessage): Fields {
  return request.headers['transfer-encoding']
    ? copyOf(request, 'Trailer', 'Transfer-Encoding')
    : copyOf(request, 'Content-Length');
}

export function requestHeaders(request: IncomingMessage, target: Target, upgrade: boolean): Fields {
  const { rawHeaders, headers } = request;
  const { address, host, proto, prefix } = target.outside;
  const left = forwardsLeft(request);
  const given =
    target.rules?.toDevice(rawHeaders, headers.connection) ??
    passOn(rawHeaders, headers.connection, rename);
  const passed = target.tls ? asHttps(given, target) : given;
  const own = {
    'Max-Forwards': left === undefined ? undefined : String(left - 1),
    'X-Forwarded-For': address,
    'X-Forwarded-Host': host,
    'X-Forwarded-Proto': target.tls ? 'https' : proto,
    'X-Forwarded-Prefix': prefix || undefined,
    Via: `${request.httpVersion} backdial`,
    TE: /\btrailers\b/i.test(String(headers.te)) ? 'trailers' : undefined,
    Upgrade: upgrade ? headers.upgrade : undefined,
    Connection: upgrade ? 'Upgrade' : 'keep-alive',
  };
  return [
    ['Host', target.host],
    ...(left === undefined ? passed : passed.filter(([name]) => !/^max.forwards$/i.test(name))),
    ...(Object.entries(own).filter(([, value]) => value !== undefined) as Fields),
    // These come last, because Node corrupts a Content-Disposition that follows a Content-Length.
    ...framing(request),
  ];
}

export function requestTrailers({ rawTrailers, headers }: IncomingMessage): Fields {
  return passOn(rawTrailers, headers.connection, rename);
}
