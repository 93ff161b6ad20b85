// The checks of `backdial server --check`. None of them opens a port, takes the data folder's lock
// or writes a file, so they can run beside a server that uses the same settings.
import { accessSync, constants, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type TcpAddress, formatAddress } from '../base/address.js';
import { systemCode } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { resolveCluster } from '../cluster/options.js';
import type { ControlPlaneOptions } from '../control-plane.js';
import { Downloads } from '../control/installer/downloads.js';
import { resolveAcme } from '../control/acme/options.js';
import { checkRecords } from '../control/store/check-folder.js';
import { KINDS } from '../control/store/store.js';
import { readAdminToken } from '../control/tokens/admin-token.js';
import { parseDomain } from '../control/web/domain.js';
import { Server } from '../server/server.js';
import { describeFileError, usageError } from './usage-error.js';

/** Throws unless this user may write in `folder`, or create it. */
function checkFolder(folder: string): void {
  try {
    accessSync(`${folder}/.`, constants.W_OK);
  } catch (cause) {
    const parent = dirname(folder);
    if (systemCode(cause) === 'ENOENT' && parent !== folder) checkFolder(parent);
    else throw usageError(`cannot write in ${folder} (--data): ${describeFileError(cause)}`, cause);
  }
}

function checkAudit(path: string, data: string): void {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) throw usageError('it is a folder; name a file');
    // The server creates the data folder, but no other folder for the log.
    if (stats || dirname(path) !== data) accessSync(stats ? path : dirname(path), constants.W_OK);
  } catch (cause) {
    throw usageError(`cannot write the audit log ${path}: ${describeFileError(cause)}`, cause);
  }
}

function overlap(one: TcpAddress, other: TcpAddress): boolean {
  const covers = (wide: string, host: string): boolean =>
    wide === host || wide === '::' || (wide === '0.0.0.0' && !host.includes(':'));
  const sameHost = covers(one.host, other.host) || covers(other.host, one.host);
  return sameHost && one.port === other.port && one.port !== 0;
}

function checkPorts(addresses: TcpAddress[]): void {
  for (const [index, one] of addresses.entries()) {
    const other = addresses.slice(index + 1).find((each) => overlap(one, each));
    if (!other) continue;
    const both = `${formatAddress(one)} and ${formatAddress(other)}`;
    throw usageError(`${both} are the same port; change --listen or --publish`);
  }
}

/** Throws the first fault that would stop a server with these options and ports from starting. */
export async function checkServer(
  options: ControlPlaneOptions,
  addresses: TcpAddress[],
  log: Log,
): Promise<void> {
  const { data, audit = join(data, 'audit.log'), adminToken, cluster } = options;
  // The constructor verifies the path, origins, proxies, limits and TLS settings.
  await new Server({ ...options, authenticate: () => false }).close({ timeout: 0 });
  if (options.domain !== undefined) parseDomain(options.domain);
  const http = options.acme && resolveAcme(options.acme, options).http;
  checkPorts(http ? [...addresses, http] : addresses);
  checkFolder(data);
  await Downloads.open(options.downloads);
  if (audit !== '-') checkAudit(audit, data);
  if (adminToken === undefined) await readAdminToken(data);
  if (cluster) resolveCluster(cluster);
  else {
    for (const kind of KINDS) checkFolder(join(data, kind));
    await checkRecords(data, log);
  }
}
