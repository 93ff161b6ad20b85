import { type Address, bareHost, parseAddress } from '../base/address.js';
import { BackdialError } from '../base/errors.js';
import { quote } from '../base/text.js';

/** The schemes that stand for a plain TCP connection, with their usual ports. */
const PORTS = new Map([
  ['http', 80],
  ['ws', 80],
  ['ssh', 22],
  ['rdp', 3389],
  ['vnc', 5900],
  ['tcp', undefined],
]);
const NO_UDP = 'UDP is not carried; a service is a TCP port or a unix socket';

function refusal(text: string, reason: string): BackdialError {
  const shown = quote(text.replace(/\/\/.*@/, '//'));
  return new BackdialError('INVALID_OPTION', `${shown} cannot be a service's address: ${reason}`);
}

function fromUrl(text: string, scheme: string): Address {
  if (scheme === 'udp') throw refusal(text, NO_UDP);
  if (['https', 'wss', 'tls'].includes(scheme)) {
    const remedy = "write HOST:PORT, and the client's own TLS passes through";
    throw refusal(text, `the agent does not speak TLS to a service; ${remedy}`);
  }
  // The scheme is replaced with one that URL does not know, so that it keeps a default port such as
  // 80.
  const url = URL.parse(
    text.replace(/^[^:]+:\/\/(?=(:)?)/, (_, port) => `tcp://${port ? '127.0.0.1' : ''}`),
  );
  if (!PORTS.has(scheme) || !url?.hostname) throw refusal(text, 'write HOST:PORT, or a port');
  const port = url.port ? Number(url.port) : PORTS.get(scheme);
  if (port === undefined) throw refusal(text, 'add the port');
  if (url.username || url.password || url.pathname.length > 1 || url.search) {
    const reason = 'a service is a whole port, with no path or user';
    throw refusal(text, `${reason}; write ${url.hostname}:${port}`);
  }
  return { host: bareHost(url), port };
}

/** Parses the address of a service. It also accepts a URL, as programs often print at start-up. */
export function parseServiceAddress(written: string): Address {
  const text = written.trim();
  if (/^unix:\/\//.test(text)) return { path: text.slice('unix://'.length) };
  const scheme = /^([a-z][a-z\d+.-]*):\/\//i.exec(text)?.[1];
  if (scheme) return fromUrl(text, scheme.toLowerCase());
  if (/^udp:.+:\d+$|^[^/]*\d\/udp$/i.test(text)) throw refusal(text, NO_UDP);
  // Docker writes 3000/tcp, and ss writes *:3000.
  return parseAddress(text.replace(/^([^/]*\d)\/(tcp)?$/i, '$1').replace(/^\*:/, ''));
}
