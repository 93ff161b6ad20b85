import { relative, resolve } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { type TcpAddress, formatAddress, isLoopback, parseTcpAddress } from '../../base/address.js';
import { messageOf, systemCode } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { VERSION } from '../../base/version.js';
import type { ControlPlane, ControlPlaneOptions } from '../../control-plane.js';
import type { Publication } from '../../control/publish.js';
import { isExposed, parseServerUrl, shownUrl } from '../../net/server-url.js';
import {
  type CertificateFiles,
  type Certificates,
  readCertificates,
  watchCertificates,
} from '../certificates.js';
import { skipGraphqlDevelopmentCheck } from '../internals.js';
import { outliveOutput, untilStopped } from '../lifetime.js';
import * as local from '../local-server.js';
import { acmeOptions } from '../options/acme.js';
import { advertisedAddress, clusterTrust, listenAddressFor } from '../options/cluster.js';
import { linkOptions } from '../options/network.js';
import { OPTIONS } from '../options/server.js';
import { readToken } from '../options/text-file.js';
import { registerServer, unregisterServer } from '../server-discovery.js';
import { type Run, defineSubcommand } from '../subcommand.js';
import { print, shellWord } from '../terminal/output.js';
import { usageError } from '../usage-error.js';

const SHORTEST_SAFE_TOKEN = 20;
const DISK_FULL = ['ENOSPC', 'EDQUOT'];
const REGISTER_RETRY = 5000;

function nextSteps(link: URL, consoleUrl: string, data: string, tokenFile: string): string[] {
  const where = data === resolve(local.DEFAULT_DATA) ? '' : ` --data ${shellWord(data)}`;
  const device = `--id device-1 --token-file device-1.token --command 'uptime=uptime'`;
  return [
    '',
    `The admin token is in ${shellWord(relative('.', tokenFile))}. It signs in to the console:`,
    `  ${consoleUrl}`,
    '',
    'To add a device and call it, in another terminal in this folder:',
    `  backdial token create --agent device-1${where} > device-1.token`,
    `  backdial agent ${shownUrl(link)} ${device} &`,
    `  backdial call device-1 uptime --wait 10s${where}`,
    ...(link.protocol === 'wss:'
      ? ['If the certificate is from a private CA, give the agent --ca FILE.']
      : []),
    '',
  ];
}

function logPublications({ published }: ControlPlane, log: Log): void {
  for (const { listen, agent, service } of published) {
    const fields = { listen: formatAddress(listen), agent, service };
    log.info('published', fields);
    if (!isLoopback(listen.host)) log.warn('whoever can reach this port needs no token', fields);
  }
}

function announce(
  control: ControlPlane,
  base: string,
  { values, log }: Run<typeof OPTIONS>,
  cert?: string,
): void {
  const url = base + values.path.replace(/\/$/, '');
  const link = local.certifiedUrl(local.localUrl(url), cert);
  const consoleUrl = `${link.origin.replace(/^ws/, 'http')}/`;
  if (isExposed(parseServerUrl(url)) && !values.trustProxy) {
    log.warn(
      'tokens will cross the network unencrypted; give --tls-cert, or put a TLS proxy in front',
    );
  }
  logPublications(control, log);
  log.info('listening', { url, console: consoleUrl, version: VERSION });
  // An earlier start may have written the token and then failed, so an empty fleet counts as new.
  const isNew = control.adminTokenFile?.created === true || !control.hasDevices;
  if (control.adminTokenFile && isNew && values.audit !== '-') {
    print(...nextSteps(link, consoleUrl, values.data, control.adminTokenFile.path));
  }
}

/** Resolves with the server's URL. If a port cannot be opened, it closes the control plane. */
async function openPorts(
  control: ControlPlane,
  { host, port }: TcpAddress,
  published: Publication[],
): Promise<string> {
  try {
    for (const publication of published) await control.publish(publication);
    return (await control.listen(port, host)).url;
  } catch (error) {
    await control.close({ timeout: 0 });
    throw error;
  }
}

interface Settings {
  options: ControlPlaneOptions;
  files: CertificateFiles;
  tls: Certificates | undefined;
  /** The TLS options for connections to Redis and to other nodes. */
  outward: ConnectionOptions;
}

/** Reads the files that the options name. It changes nothing, so --check uses it too. */
function readSettings({ values, log }: Run<typeof OPTIONS>): Settings {
  const { data, path, origins, trustProxy, audit, adminTokenFile } = values;
  const { redis = '', advertise = '' } = values;
  if (!path.startsWith('/')) throw usageError(`--path must start with a slash, as in /${path}`);
  const files = {
    cert: values['tls.cert'],
    key: values['tls.key'],
    clientCa: values['tls.clientCa'],
  };
  const acme = acmeOptions(values);
  const tls = readCertificates(files);
  const adminToken = adminTokenFile ? readToken(adminTokenFile) : values.adminToken;
  if (adminToken && adminToken.length < SHORTEST_SAFE_TOKEN) {
    log.warn('the admin token is short enough to guess; make one with "openssl rand -hex 32"');
  }
  // A node presents its own certificate when Redis or another node asks for one.
  const outward = { ...clusterTrust(values), cert: tls?.cert, key: tls?.key };
  // Other nodes reach this server at the root of its port, so a path in --advertise is ignored.
  const node = advertise && parseServerUrl(advertise).origin;
  const options = {
    ...{ data, tls, path, origins, trustProxy, audit, adminToken, log },
    ...{ domain: values.domain, installer: values.installer, downloads: values.downloads },
    ...linkOptions(values),
    acme,
    cluster: redis || node ? { redis, advertise: node, tls: outward } : undefined,
  };
  return { options, files, tls, outward };
}

async function check(context: Run<typeof OPTIONS>): Promise<string> {
  const { values, log } = context;
  const { advertise, publish = {} } = values;
  const { options, files, tls } = readSettings(context);
  const listen =
    values.listen ??
    (advertise ? advertisedAddress(advertise) : parseTcpAddress(local.DEFAULT_ADDRESS));
  const { checkTlsFiles } = await import('../check-tls.js');
  checkTlsFiles({ ...files, ca: files.clientCa });
  checkTlsFiles({ ca: values.clusterCa });
  checkTlsFiles({ ca: values.acmeCa });
  const { checkServer } = await import('../check-server.js');
  await checkServer(options, [listen, ...Object.values(publish).map((each) => each.listen)], log);
  const url = `${tls || options.acme ? 'wss' : 'ws'}://${formatAddress(listen)}`;
  return `The config of the server is valid (address: ${url}; data: ${values.data}).`;
}

async function run(context: Run<typeof OPTIONS>): Promise<void> {
  const { values, log, signal } = context;
  const { data, advertise } = values;
  const listen =
    values.listen ??
    (advertise ? await listenAddressFor(advertise) : parseTcpAddress(local.DEFAULT_ADDRESS));
  const { options, files, tls, outward } = readSettings(context);
  outliveOutput();
  skipGraphqlDevelopmentCheck();
  const { createControlPlane } = await import('../../control-plane.js');
  const control = await createControlPlane(options);
  const url = await openPorts(control, listen, Object.values(values.publish ?? {}));
  process.on('SIGHUP', () => control.reopenAudit());
  const stopWatching = watchCertificates(files, log, async (renewed) => {
    control.setTls(renewed);
    Object.assign(outward, { cert: renewed.cert, key: renewed.key });
    await local.recordLocalServer(data, url, renewed.cert);
  });
  // Registering needs a home folder, which a service's user often lacks. The server runs without it.
  const notRegistered = (error: unknown): void =>
    log.debug('commands in other folders need --data', { reason: messageOf(error) });
  let retry: NodeJS.Timeout | undefined;
  const register = (): Promise<void> =>
    registerServer(data).catch((error: unknown) => {
      notRegistered(error);
      if (signal.aborted || !DISK_FULL.includes(systemCode(error) ?? '')) return;
      retry = setTimeout(() => void register(), REGISTER_RETRY).unref();
    });
  try {
    const cert = tls?.cert ?? control.placeholder;
    await local.recordLocalServer(data, url, cert);
    await register();
    announce(control, url, context, cert);
    await untilStopped(signal);
    log.info('stopping', { drainTimeout: values.drainTimeout });
  } finally {
    clearTimeout(retry);
    await stopWatching();
    await unregisterServer(data).catch(notRegistered);
    await local
      .forgetLocalServer(data)
      .finally(() => control.close({ timeout: values.drainTimeout }));
  }
  log.info('stopped');
}

export const subcommand = defineSubcommand({
  options: OPTIONS,
  examples: [
    'backdial server',
    'backdial server --listen 0.0.0.0:443 --tls-cert fullchain.pem --tls-key key.pem --data /var/lib/backdial',
    'backdial server --listen 0.0.0.0:443 --domain hub.example.com --acme ops@example.com',
    'backdial server --publish 2222=kiosk-1/ssh',
    'backdial server --redis redis://10.0.0.2 --advertise ws://10.0.0.5:9090',
  ],
  run,
  check,
});
