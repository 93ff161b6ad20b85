import { join } from 'node:path';
import type { TlsOptions } from 'node:tls';
import type { TcpAddress } from '../base/address.js';
import { waitAtMost } from '../base/deadline.js';
import { makePrivateFolder } from '../base/durable-file.js';
import { BackdialError } from '../base/errors.js';
import type { ForwardedPort } from '../dialer/forward-port.js';
import { HttpListener } from '../server/http-listener.js';
import { DRAIN_TIMEOUT } from '../server/server.js';
import { Audit } from './audit.js';
import { ControlContext, type ContextOptions } from './context.js';
import { restoreDevices } from './fleet/restore-devices.js';
import { HttpRouter } from './http/http-router.js';
import { createMounts } from './mounts.js';
import { type Publication, publish } from './publish.js';
import { FileStore, inFolder } from './store/file-store.js';
import type { Store } from './store/store.js';
import { loadTables } from './store/tables.js';
import { builtInAdmin } from './tokens/access.js';
import { ensureAdminToken } from './tokens/admin-token.js';
import { sweepOldRecords } from './tokens/retention.js';

/** After the drain's deadline, how long the errors that it caused get to reach their callers. */
const LAST_WORDS = 250;

export interface ControlOptions extends ContextOptions {
  listen: TcpAddress;
  /** The data folder. */
  data: string;
  tls?: TlsOptions;
  /** The path of the audit log, or `-` for standard output. The default is audit.log in `data`. */
  audit?: string;
  publish?: readonly Publication[];
  /** Takes the place of the embedded store. It is closed with the server. */
  store?: Store;
}

/** A running `backdial server`. */
export interface Control {
  /** Where it listens, as a ws or wss URL with no path. */
  url: string;
  /** With the addresses that were bound. */
  published: Publication[];
  /** The path of admin.token, and whether its token is new. Absent with `adminToken`. */
  adminTokenFile: { path: string; created: boolean } | undefined;
  /** Whether the store knew any device at the start. */
  hasDevices: boolean;
  /** Swaps the certificate without dropping a link. */
  setTls(tls: TlsOptions): void;
  /** Starts a new audit log, if the old one has been moved away. */
  reopenAudit(): void;
  /** Refuses new work, tells agents to redial, and gives running work `timeout` to finish. */
  close(options?: { timeout?: number }): Promise<void>;
}

type Cleanup = () => unknown;

/** Runs the steps last first. One that fails does not hold up the rest. */
async function unwind(steps: Cleanup[]): Promise<void> {
  const step = steps.pop();
  try {
    await step?.();
  } finally {
    if (step) await unwind(steps);
  }
}

async function prepareAdminToken(
  control: ControlContext,
  data: string,
): Promise<Control['adminTokenFile']> {
  const { path, created } = await ensureAdminToken(data, control.tokens);
  if (created) {
    const source = { token: builtInAdmin('server'), via: 'start', address: undefined } as const;
    control.audit.change(source, { action: 'token.create', token: created.id, grants: created });
  }
  return { path, created: created !== undefined };
}

async function openContext(options: ControlOptions, cleanups: Cleanup[]): Promise<ControlContext> {
  const { data, log, adminToken } = options;
  const store: Store = options.store ?? (await FileStore.open(data));
  cleanups.push(() => store.close());
  if (adminToken !== undefined && !/^[!-~]+$/.test(adminToken)) {
    const message = 'the admin token must be printable ASCII with no spaces; choose another';
    throw new BackdialError('INVALID_OPTION', message);
  }
  await inFolder(() => makePrivateFolder(data));
  const audit = new Audit(options.audit ?? join(data, 'audit.log'), log);
  cleanups.push(() => audit.close());
  const tables = await loadTables(store, log);
  await restoreDevices(tables, log);
  const control = new ControlContext(options, store, tables, audit);
  cleanups.push(
    () => control.changes.close(),
    sweepOldRecords(tables, store.sharing, log),
    () => control.fleet.close(),
    () => control.server.close({ timeout: 0 }),
  );
  await control.server.directory.start?.();
  return control;
}

async function start(options: ControlOptions, cleanups: Cleanup[]): Promise<Control> {
  const control = await openContext(options, cleanups);
  const { server } = control;
  const port = new HttpListener(options.tls, server.settings.limits, server.report);
  const router = new HttpRouter(port.http, control, createMounts(control));
  const forwarded: ForwardedPort[] = [];
  cleanups.push(() => {
    router.destroy();
    for (const each of forwarded) each.destroy();
    return port.close();
  });
  const adminTokenFile =
    options.adminToken === undefined ? await prepareAdminToken(control, options.data) : undefined;
  const published: Publication[] = [];
  for (const publication of options.publish ?? []) {
    const opened = await publish(control, publication);
    forwarded.push(opened);
    published.push({ ...publication, listen: opened.address });
  }
  const { url } = await port.listen(options.listen);

  const drain = async (timeout: number): Promise<void> => {
    control.beginDrain();
    const until = performance.now() + timeout;
    const finished = Promise.all([router.drain(), ...forwarded.map((each) => each.close())]);
    await server.close({ timeout });
    await waitAtMost(finished, undefined, Math.max(LAST_WORDS, until - performance.now()));
    await unwind(cleanups);
  };
  let closing: Promise<void> | undefined;
  return {
    url,
    published,
    adminTokenFile,
    hasDevices: control.fleet.ids().length > 0,
    setTls: (tls) => port.setTls(tls),
    reopenAudit: () => control.audit.reopen(),
    close: ({ timeout = DRAIN_TIMEOUT } = {}) => (closing ??= drain(timeout)),
  };
}

/** Starts a server with tokens, the HTTP API and all the rest. If it fails, nothing is left open. */
export async function startControl(options: ControlOptions): Promise<Control> {
  const cleanups: Cleanup[] = [];
  try {
    return await start(options, cleanups);
  } catch (error) {
    await unwind(cleanups);
    throw error;
  }
}
