import { BackdialError, hasCode, messageOf, toBackdialError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { shuttingDown } from '../server/handshake-handler.js';
import { type DirectoryFactory, Server, type ServerOptions } from '../server/server.js';
import type { Certificates } from './acme/certificates.js';
import type { Audit } from './audit.js';
import { Changes } from './fleet/changes.js';
import { Fleet } from './fleet/fleet.js';
import { JobStore } from './jobs/job-store.js';
import { Metrics } from './metrics.js';
import { rootOf } from './operator/outcome.js';
import { Publications } from './publications/publications.js';
import type { OpenPort } from './publications/served.js';
import { RefusalLog } from './refusal-log.js';
import type { Kind, Store } from './store/store.js';
import type { Tables } from './store/tables.js';
import { TokenBudgets } from './token-budgets.js';
import { Access, type AgentIdentity } from './tokens/access.js';
import { Shares } from './tokens/shares.js';
import { Tokens } from './tokens/tokens.js';
import { parseDomain } from './web/domain.js';
import { Hosts } from './web/hosts.js';
import { SignIns } from './web/sign-ins.js';

export interface ContextOptions extends Omit<ServerOptions, 'authenticate' | 'tls'> {
  log: Log;
  /** An admin token to accept, in place of admin.token. */
  adminToken?: string;
  /** The domain below which web services have their host names. */
  domain?: string;
  /** For a cluster: the directory that spans its nodes. */
  createDirectory?: DirectoryFactory;
}

/** The parts of a running server that the HTTP API, the gateway, GraphQL and the links share. */
export class ControlContext {
  readonly server: Server;
  readonly tables: Tables;
  readonly tokens: Tokens;
  readonly changes: Changes;
  readonly access: Access;
  readonly shares: Shares;
  readonly fleet: Fleet;
  readonly publications: Publications;
  readonly jobs: JobStore;
  readonly hosts: Hosts;
  readonly signIns: SignIns;
  readonly metrics: Metrics;
  readonly budgets: TokenBudgets;
  readonly audit: Audit;
  readonly log: Log;
  /** Is set only with `--acme`, because its code is loaded only then. */
  certificates: Certificates | undefined;
  readonly #store: Store;
  readonly #onDrain = new Set<() => void>();
  #draining = false;

  /** `publish` opens a port. It is passed in, because its visitors act through this context. */
  constructor(
    options: ContextOptions,
    store: Store,
    tables: Tables,
    audit: Audit,
    publish: (control: ControlContext, ...port: Parameters<OpenPort>) => ReturnType<OpenPort>,
  ) {
    const { log, adminToken, createDirectory } = options;
    const domain = options.domain === undefined ? undefined : parseDomain(options.domain);
    const authenticate: ServerOptions['authenticate'] = (request) => this.access.agent(request);
    const server = new Server({ ...options, tls: undefined, authenticate }, createDirectory);
    const { limits } = server.settings;
    this.server = server;
    this.budgets = new TokenBudgets(server.settings);
    this.audit = audit;
    this.log = log;
    this.#store = store;
    this.tables = tables;
    this.tokens = new Tokens(tables.tokens);
    const { sharing } = store;
    const parts = { tokens: this.tokens, devices: tables.devices, sharing, audit, limits };
    this.changes = new Changes({ ...parts, log });
    this.access = new Access({ ...parts, changes: this.changes, adminToken });
    this.shares = new Shares(this.tokens, this.changes, this.access);
    this.fleet = new Fleet(server, tables, log);
    this.hosts = new Hosts(server, this.fleet, domain);
    this.publications = new Publications(this, (...port) => publish(this, ...port));
    this.jobs = new JobStore(store.journal, log);
    this.signIns = new SignIns(tables.signins, this.access);
    this.metrics = new Metrics(server, tables);
    this.#watchAgents();
  }

  get draining(): boolean {
    return this.#draining;
  }

  /** The reason why the server cannot take new work, or undefined if it can. */
  get unready(): BackdialError | undefined {
    if (this.#draining) return shuttingDown();
    if (this.#store.sharing?.available === false) {
      return new BackdialError('UNAVAILABLE', 'the server cannot reach its store');
    }
    if (this.server.directory.admitting !== false) return undefined;
    return new BackdialError(
      'UNAVAILABLE',
      'the server cannot write to Redis, so no agent can link',
    );
  }

  /** Resolves once the records in memory have every change that other nodes made before this call. */
  async catchUp(kind: Kind): Promise<void> {
    await this.#store.sharing?.catchUp(kind);
  }

  /** Calls `listener` when the server begins to shut down. Returns a function that removes it. */
  onDrain(listener: () => void): () => void {
    this.#onDrain.add(listener);
    if (this.#draining) queueMicrotask(() => this.#onDrain.delete(listener) && listener());
    return () => this.#onDrain.delete(listener);
  }

  beginDrain(): void {
    this.#draining = true;
    for (const listener of this.#onDrain) if (this.#onDrain.delete(listener)) listener();
  }

  /** Turns a failure into the error for an operator. A bug is logged, and its details are hidden. */
  present(failure: unknown): BackdialError {
    const error = rootOf(toBackdialError(failure));
    // If a lower layer has already hidden the details, the original error is in `cause`.
    if (error.code === 'INTERNAL') this.#logFault(error.cause ?? error);
    if (hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN', 'LIMIT_EXCEEDED', 'UNAVAILABLE')) {
      this.metrics.refusals.inc({ code: error.code });
    }
    return error;
  }

  #logFault(failure: unknown): void {
    const stack = failure instanceof Error ? failure.stack : undefined;
    this.log.error('internal error', { reason: messageOf(failure), stack });
  }

  #watchAgents(): void {
    const { server, log } = this;
    server.on('error', (error) => {
      if (error instanceof BackdialError) log.error(error.message, { code: error.code });
      else this.#logFault(error);
    });
    const refusals = new RefusalLog(log);
    server.on('refusal', (error, request) => {
      this.metrics.refusals.inc({ code: error.code });
      if (error.code === 'INTERNAL' && error.cause) this.#logFault(error.cause);
      refusals.note(error, server.admission.proxies.clientAddress(request));
    });
    server.on('agent', ({ link: { session, identity } }) => {
      const { token } = identity as AgentIdentity;
      void session.closed.then(
        this.access.onTokenInvalid(token, (reason) => session.close(reason)),
      );
    });
    server.registry.watch(({ type, agent: { id, remoteAddress, version }, reason, resumable }) => {
      if (type === 'disconnect') {
        log.info(resumable ? 'agent suspended' : 'agent disconnected', { id, reason });
      } else if (type === 'connect') {
        if (resumable) log.info('agent resumed', { id, address: remoteAddress });
        else log.info('agent connected', { id, address: remoteAddress, version });
      }
    });
    server.registry.suspendedEnds.add(({ agent: { id }, reason }) => {
      log.info('agent disconnected', { id, reason, suspended: true });
    });
  }
}
