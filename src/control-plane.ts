// A project made by `tsc --init` loads no types by itself, and ours build on those of Node.
/// <reference types="node" preserve="true" />
import './base/node-version.js';
import type { Server as HttpServer } from 'node:http';
import type { TlsOptions } from 'node:tls';
import type { Log } from './base/log.js';
import { checkFunction, checkObject, invalidOption } from './base/options.js';
import { type OptionNames, TLS_OPTIONS, warnOfUnknown } from './base/unknown-options.js';
import { openNode } from './cluster/node.js';
import { type AcmeOptions, resolveAcme } from './control/acme/options.js';
import { Control } from './control/control.js';
import type { TokenInfo, TokenRequest } from './control/schemas.js';
import { type ServerOptions, warnOfUnknownClusterOptions } from './create-server.js';
import type { Server } from './server/server.js';

export interface ControlPlaneOptions extends Omit<ServerOptions, 'authenticate'> {
  /** The folder for tokens, devices and the audit log. It is created if it is missing. */
  data: string;
  /** The admin token. Without it, one is created and kept in admin.token in `data`. */
  adminToken?: string | undefined;
  /** The path of the audit log, or `-` for standard output. The default is audit.log in `data`. */
  audit?: string | undefined;
  /** Where the server reports what happens, such as `console`. By default nothing is logged. */
  log?: Log | undefined;
  /** Gives each web service the host name `SERVICE--AGENT.DOMAIN`. On loopback it is `localhost`. */
  domain?: string | undefined;
  /** Gets and renews the certificates of `listen` from an ACME CA. It needs `domain`. */
  acme?: AcmeOptions | undefined;
  /** Serves /install.sh, /install.ps1 and the agent that they download, with no token. */
  installer?: boolean | undefined;
  /** A folder of executables for those scripts. It turns `installer` on, unless that is false. */
  downloads?: string | undefined;
}

/** Everything that `backdial server` serves, inside your own program. */
export interface ControlPlane {
  /** Reaches the devices from this process. Its calls need no token and are not audited. */
  readonly server: Server;
  /** A token that may do everything. It also signs in to the console. */
  readonly adminToken: string;
  /** Listens on a port of its own. The default is 9090 on loopback. */
  listen(port?: number, host?: string): Promise<{ url: string; host: string; port: number }>;
  /** Serves the requests and upgrades below `prefix` on your server, and those for services' hosts. */
  attach(server: HttpServer, options: { prefix: string }): this;
  /** Creates a token, as `POST /v1/tokens` does. The secret is in `token`, and is not kept. */
  createToken(request: TokenRequest): Promise<TokenInfo & { token: string }>;
  /** Replaces the certificate of `listen` without dropping a link. */
  setTls(tls: TlsOptions): void;
  /** Starts a new audit log, if the old one has been moved away. */
  reopenAudit(): void;
  /** Refuses new work, tells agents to redial, and gives running work `timeout` ms to finish. */
  close(options?: { timeout?: number }): Promise<void>;
  /** @internal Opens a port that leads to a service on a device. */
  publish: Control['publish'];
  /** @internal The published ports, with the addresses that were bound. */
  readonly published: Control['published'];
  /** @internal */
  readonly adminTokenFile: Control['adminTokenFile'];
  /** @internal With `acme` and no `tls`, the certificate that a client without SNI gets. */
  readonly placeholder: string | undefined;
  /** @internal Whether the store knew any device at the start. */
  readonly hasDevices: boolean;
}

const OPTIONS: OptionNames<ControlPlaneOptions> = {
  data: true,
  adminToken: true,
  audit: true,
  log: true,
  domain: true,
  acme: true,
  installer: true,
  downloads: true,
  cluster: true,
  tls: true,
  path: true,
  keepAlive: true,
  limits: true,
  resume: true,
  origins: true,
  trustProxy: true,
};

const ignore = (): void => undefined;
const SILENT: Log = { debug: ignore, info: ignore, warn: ignore, error: ignore };

function checkPath(name: string, value: unknown, expected: string): void {
  if (typeof value !== 'string' || !value) throw invalidOption(name, expected, value);
}

/** Opens the data folder, or joins the cluster. Nothing is served until `listen` or `attach`. */
export async function createControlPlane(options: ControlPlaneOptions): Promise<ControlPlane> {
  warnOfUnknown('createControlPlane()', options, OPTIONS);
  const { data, adminToken, audit, log = SILENT, cluster, tls } = { ...options };
  warnOfUnknown('the tls of createControlPlane()', tls, TLS_OPTIONS);
  checkPath('data', data, 'the path of a folder');
  if (audit !== undefined) checkPath('audit', audit, 'the path of a file, or -');
  const { installer, downloads } = options;
  if (installer !== undefined && typeof installer !== 'boolean') {
    throw invalidOption('installer', 'true or false', installer);
  }
  if (downloads !== undefined) checkPath('downloads', downloads, 'the path of a folder');
  checkObject('log', log, 'an object such as console');
  for (const level of Object.keys(SILENT)) checkFunction(`log.${level}`, log[level as keyof Log]);
  // The options are copied by name, so that the private ones of `Control` cannot be passed.
  const { path, keepAlive, limits, origins, trustProxy } = options;
  const known = {
    domain: options.domain,
    acme: options.acme === undefined ? undefined : resolveAcme(options.acme, options),
    installer,
    downloads,
    data,
    adminToken,
    audit,
    log,
    tls,
    path,
    keepAlive,
    limits,
    origins,
    trustProxy,
  };
  if (cluster === undefined) return Control.open(known);
  warnOfUnknownClusterOptions('createControlPlane()', cluster);
  return openNode(known, cluster);
}
