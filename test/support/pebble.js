// Pebble, a real ACME CA for tests, with a DNS server that leads every name to loopback.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { get, request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { createAgent } from 'backdial';
import { createControlPlane } from 'backdial/control';
import { expect, onTestFinished } from 'vitest';
import { createAuthority } from './certificates.js';
import { recordingLog } from './control.js';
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
      const asking = get(`https://127.0.0.1:${admin}/roots/0`, { ca: authority.ca, agent: false });
      return await text((await once(asking, 'response'))[0]);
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
    /** How many orders the CA has accepted. */
    orders: () => daemon.output().match(/Added order/g)?.length ?? 0,
  };
}

function acmeFlags(directory, caFile) {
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

/**
 * A control plane in this process, with `ca` or a new Pebble. Unless `ready` is false, it resolves
 * once the server's own name has a certificate.
 */
export async function startAcmeServer({ ca: given, port: wanted, ready = true, ...options } = {}) {
  const ca = given ?? (await startPebble());
  const [log, data] = [recordingLog(), options.data ?? tempFolder()];
  const acme = { email: 'ops@example.com', directory: ca.directory, ca: ca.authority.ca };
  const control = await createControlPlane({ data, log, domain: DOMAIN, acme, ...options });
  onTestFinished(() => control.close({ timeout: 0 }));
  const { url, port } = await control.listen(wanted ?? ca.tlsPort);
  const certificateFor = (name, tls) => certificateAt(port, name, ca.root, tls);
  if (ready) await expect.poll(() => certificateFor(DOMAIN), { timeout: 20_000 }).toBeTruthy();
  const tls = ready ? { ca: ca.root, servername: DOMAIN } : { rejectUnauthorized: false };
  const audited = () =>
    readFileSync(join(data, 'audit.log'), 'utf8')
      .match(/.+/g)
      .map((line) => JSON.parse(line));
  return {
    ...{ ca, control, port, certificateFor, audited, logged: log.lines },
    /** The names for which this server has got a certificate. */
    issued: () =>
      log.lines.filter(({ message }) => message === 'got a certificate').map(({ name }) => name),
    async api(method, path, json, token = control.adminToken) {
      const headers = { authorization: `Bearer ${token}` };
      const asking = request({
        host: '127.0.0.1',
        port,
        method,
        path,
        headers,
        agent: false,
        ...tls,
      });
      const [response] = await once(asking.end(JSON.stringify(json)), 'response');
      const answer = await text(response);
      return { text: answer, body: answer.startsWith('{') ? JSON.parse(answer) : undefined };
    },
    /** Connects a device that declares these services. Nothing listens behind them. */
    async addDevice(id, names) {
      const { token } = await control.createToken({ kind: 'agent', agent: id });
      const services = Object.fromEntries(names.map((name) => [name, 'http://127.0.0.1:1']));
      const agent = createAgent({ url, id, token, tls, services });
      onTestFinished(() => agent.destroy());
      await agent.start();
    },
  };
}
