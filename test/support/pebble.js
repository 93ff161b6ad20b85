// Pebble, a real ACME CA for tests, with a DNS server that leads every name to loopback.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { createAuthority } from './certificates.js';
import { freePort, startDaemon } from './daemon.js';
import { tempFolder } from './folder.js';

export const PEBBLE = ['pebble', 'pebble-challtestsrv', 'openssl'];
export const DOMAIN = 'hub.test';

/**
 * The CA looks for tls-alpn-01 at `tlsPort`, and for http-01 at `httpPort`. Its certificates last
 * `lifetime` seconds. `flags` point a server at it, and `root` verifies what it issues.
 */
export async function startPebble({ lifetime = 3600 } = {}) {
  const folder = tempFolder();
  const authority = createAuthority(folder);
  const own = authority.issue('pebble');
  const [tlsPort, httpPort, admin] = [await freePort(), await freePort(), await freePort()];
  const dnsAdmin = `127.0.0.1:${await freePort()}`;
  const dns = await startDaemon('pebble-challtestsrv', (port) => [
    ...['-dns01', `127.0.0.1:${port}`, '-management', dnsAdmin, '-defaultIPv6='],
    ...['-http01=', '-https01=', '-tlsalpn01='],
  ]);
  const file = join(folder, 'pebble.json');
  const daemon = await startDaemon('env', (port) => {
    const pebble = {
      listenAddress: `127.0.0.1:${port}`,
      managementListenAddress: `127.0.0.1:${admin}`,
      certificate: own.certFile,
      privateKey: own.keyFile,
      certificateValidityPeriod: lifetime,
      tlsPort,
      httpPort,
    };
    writeFileSync(file, JSON.stringify({ pebble }));
    const settings = ['PEBBLE_VA_NOSLEEP=1', 'PEBBLE_AUTHZREUSE=0'];
    return [...settings, 'pebble', '-config', file, '-dnsserver', `127.0.0.1:${dns.port}`];
  });
  const fetchRoot = async (attempts) => {
    try {
      const request = get(`https://127.0.0.1:${admin}/roots/0`, { ca: authority.ca, agent: false });
      return await text((await once(request, 'response'))[0]);
    } catch (error) {
      if (attempts === 0) throw error;
      return fetchRoot(attempts - 1);
    }
  };
  const root = await fetchRoot(100);
  const rootFile = join(folder, 'root.pem');
  writeFileSync(rootFile, root);
  const directory = `https://127.0.0.1:${daemon.port}/dir`;
  return {
    ...daemon,
    ...{ authority, root, rootFile, directory, tlsPort, httpPort },
    flags: acmeFlags(directory, authority.caFile),
    /** How many orders the CA has been sent, counting those that it accepted. */
    orders: () => daemon.output().match(/Added order/g)?.length ?? 0,
  };
}

export function acmeFlags(directory, caFile) {
  const account = ['--acme', 'ops@example.com', '--acme-directory', directory];
  return ['--domain', DOMAIN, ...account, '--acme-ca', caFile];
}

/** The certificate that a port of loopback shows for a name. With `ca`, it must be valid. */
export async function certificateAt(port, servername, ca, options) {
  const rejectUnauthorized = ca !== undefined;
  const socket = connect({
    host: '127.0.0.1',
    port,
    servername,
    ca,
    rejectUnauthorized,
    ...options,
  });
  try {
    await once(socket, 'secureConnect');
    return socket.getPeerCertificate();
  } finally {
    socket.destroy();
  }
}
