import {
  type Address,
  type TcpAddress,
  bareHost,
  parseAddress,
  parseTcpAddress,
} from '../base/address.js';
import { BackdialError } from '../base/errors.js';
import { quote } from '../base/text.js';

/** The schemes that stand for a plain port, with their usual ports. */
const PORTS = new Map([
  ['http', 80],
  ['ws', 80],
  ['ssh', 22],
  ['rdp', 3389],
  ['vnc', 5900],
  ['tcp', undefined],
  ['udp', undefined],
]);
/** The schemes that make the agent speak TLS to the service. */
const TLS_PORTS = new Map([
  ['https', 443],
  ['wss', 443],
  ['tls', undefined],
]);

export type UdpAddress = TcpAddress & { protocol: 'udp' };
export type ServiceAddress = Address | UdpAddress | (TcpAddress & { tls: true });

function refusal(text: string, reason: string): BackdialError {
  const shown = quote(text.replace(/\/\/.*@/, '//'));
  return new BackdialError('INVALID_OPTION', `${shown} cannot be a service's address: ${reason}`);
}

function fromUrl(text: string, scheme: string): ServiceAddress {
  const udp = scheme === 'udp';
  const tls = TLS_PORTS.has(scheme);
  const ports = tls ? TLS_PORTS : PORTS;
  // The scheme is replaced with one that URL does not know, so that it keeps a default port such as
  // 80.
  const url = URL.parse(
    text.replace(/^[^:]+:\/\/(?=(:)?)/, (_, port) => `tcp://${port ? '127.0.0.1' : ''}`),
  );
  if (!ports.has(scheme) || !url?.hostname) {
    throw refusal(text, udp ? 'write udp://HOST:PORT' : 'write HOST:PORT, or a port');
  }
  const port = url.port ? Number(url.port) : ports.get(scheme);
  if (port === undefined) throw refusal(text, 'add the port');
  if (url.username || url.password || url.pathname.length > 1 || url.search) {
    const reason = 'a service is a whole port, with no path or user';
    throw refusal(
      text,
      `${reason}; write ${tls || udp ? `${scheme}://` : ''}${url.hostname}:${port}`,
    );
  }
  if (udp) return { host: bareHost(url), port, protocol: 'udp' };
  return { host: bareHost(url), port, ...(tls && { tls }) };
}

/** Parses the address of a service. It also accepts a URL, as programs often print at start-up. */
export function parseServiceAddress(written: string): ServiceAddress {
  const text = written.trim();
  if (/^unix:\/\//.test(text)) return { path: text.slice('unix://'.length) };
  // Docker writes 53/udp, and socat writes udp:HOST:53. In udp://53 the number is a port.
  const udp = /^udp:\/\/(\d+)$|^udp:([^/]+:\d+)$|^([^/]*\d)\/udp$/i.exec(text);
  if (udp) return { ...parseTcpAddress(udp[1] ?? udp[2] ?? udp[3] ?? ''), protocol: 'udp' };
  const scheme = /^([a-z][a-z\d+.-]*):\/\//i.exec(text)?.[1];
  if (scheme) return fromUrl(text, scheme.toLowerCase());
  // Docker writes 3000/tcp, and ss writes *:3000.
  return parseAddress(text.replace(/^([^/]*\d)\/(tcp)?$/i, '$1').replace(/^\*:/, ''));
}
