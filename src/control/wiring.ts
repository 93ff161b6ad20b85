// What a control plane is made of. A new part is started in `openParts`, and a new group of routes
// is listed in `createMounts`. Both then work on our own port and below an application's prefix.
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { TlsOptions } from 'node:tls';
import { makePrivateFolder } from '../base/durable-file.js';
import { BackdialError } from '../base/errors.js';
import type { AcmeSettings } from './acme/options.js';
import { HttpApi } from './api/http-api.js';
import { Audit } from './audit.js';
import { ConsoleFiles } from './console-files/console-files.js';
import { ControlContext, type ContextOptions } from './context.js';
import { restoreDevices } from './fleet/restore-devices.js';
import { Gateway } from './gateway/gateway.js';
import { GraphqlApi } from './graphql/graphql-api.js';
import type { Mount } from './http/http-router.js';
import { Downloads } from './installer/downloads.js';
import { Installer } from './installer/installer.js';
import { Scheduler } from './jobs/scheduler.js';
import { OperatorLinks } from './operator-links.js';
import { publish } from './publish.js';
import { FileStore, inFolder } from './store/file-store.js';
import type { Store } from './store/store.js';
import { loadTables } from './store/tables.js';
import { Terminals } from './terminals/terminals.js';
import { builtInAdmin } from './tokens/access.js';
import { ensureAdminToken } from './tokens/admin-token.js';
import { sweepOldRecords } from './tokens/retention.js';
import { WebProxy } from './web/web-proxy.js';

export interface PartsOptions extends ContextOptions {
  /** The data folder. */
  data: string;
  /** The path of the audit log, or `-` for standard output. The default is audit.log in `data`. */
  audit?: string;
  /** A store to use instead of the files in `data`. It is closed with the server. */
  store?: Store;
  /** The certificate for `listen`. */
  tls?: TlsOptions;
  /** The CA from which to get the other certificates. */
  acme?: AcmeSettings;
  /** Whether to serve the install scripts. The default is true if `downloads` is given. */
  installer?: boolean;
  /** A folder of executables for the install scripts. */
  downloads?: string;
}

/** Stops one part. These run in reverse order, at shutdown or when the start fails. */
export type Cleanup = () => unknown;

export interface AdminToken {
  token: string;
  /** The path of admin.token, and whether its token is new. It is absent with `adminToken`. */
  file: { path: string; created: boolean } | undefined;
}

/** The groups of routes. A request goes to the first one that wants its path. */
export async function createMounts(
  control: ControlContext,
  options: PartsOptions,
): Promise<Mount[]> {
  const { downloads, installer = downloads !== undefined, path } = options;
  const files = installer ? await Downloads.open(downloads) : undefined;
  return [
    new WebProxy(control),
    new Installer(files, control.server.admission.proxies, path),
    ...[OperatorLinks, Terminals, Gateway, GraphqlApi, ConsoleFiles, HttpApi].map(
      (Part) => new Part(control),
    ),
  ];
}

/** Starts the parts in order. Each adds the step that stops it to `cleanups`. */
export async function openParts(
  options: PartsOptions,
  cleanups: Cleanup[],
): Promise<ControlContext> {
  const { data, log, adminToken } = options;
  const store: Store = options.store ?? (await FileStore.open(data));
  cleanups.push(() => store.close());
  if (
    adminToken !== undefined &&
    (typeof adminToken !== 'string' || !/^[!-~]+$/.test(adminToken))
  ) {
    const message = 'the admin token must be printable ASCII with no spaces; choose another';
    throw new BackdialError('INVALID_OPTION', message);
  }
  await inFolder(() => makePrivateFolder(data));
  const audit = new Audit(options.audit ?? join(data, 'audit.log'), log);
  cleanups.push(() => audit.close());
  const tables = await loadTables(store, log);
  await restoreDevices(tables, log);
  const control = new ControlContext(options, store, tables, audit, publish);
  const scheduler = new Scheduler(control, tables, store.sharing);
  cleanups.push(
    () => scheduler.close(),
    () => control.changes.close(),
    sweepOldRecords(tables, store.sharing, log),
    () => control.fleet.close(),
    () => control.server.close({ timeout: 0 }),
  );
  if (options.acme) {
    const { Certificates } = await import('./acme/certificates.js');
    const shared = store.sharing !== undefined;
    control.certificates = new Certificates(control, options.acme, { tls: options.tls, shared });
    cleanups.push(() => control.certificates?.close());
  }
  await scheduler.start();
  await control.server.directory.start?.();
  return control;
}

/** Returns the admin token that was given, or else the one in admin.token, which it may create. */
export async function prepareAdminToken(
  control: ControlContext,
  { data, adminToken }: PartsOptions,
): Promise<AdminToken> {
  if (adminToken !== undefined) return { token: adminToken, file: undefined };
  const { path, created } = await ensureAdminToken(data, control.tokens);
  if (created) {
    const source = { token: builtInAdmin('server'), via: 'start', address: undefined } as const;
    control.audit.change(source, { action: 'token.create', token: created.id, grants: created });
  }
  const token = (await inFolder(() => readFile(path, 'utf8'))).trim();
  return { token, file: { path, created: created !== undefined } };
}
