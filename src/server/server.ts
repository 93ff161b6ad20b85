import type { IncomingMessage } from 'node:http';
import type { Server as NetServer } from 'node:net';
import type { Duplex } from 'node:stream';
import type { TlsOptions } from 'node:tls';
import { type WaitOptions, checkWait, waitAtMost } from '../base/deadline.js';
import { BackdialError, toBackdialError } from '../base/errors.js';
import { type Limits, resolveLimits } from '../base/limits.js';
import { checkFunction, invalidOption } from '../base/options.js';
import { SafeEmitter } from '../base/safe-emitter.js';
import { compareText } from '../base/text.js';
import { TLS_OPTIONS, WAIT_OPTIONS, warnOfUnknown } from '../base/unknown-options.js';
import type { AgentInfo } from '../dialer/agent-info.js';
import * as fanOut from '../dialer/broadcast.js';
import type { Commands, UnknownCommands } from '../dialer/commands.js';
import { Dialer } from '../dialer/dialer.js';
import { BROADCAST } from '../dialer/option-names.js';
import { MAX_GRACE, type ResumeOption, graceOf } from '../link/resume/option.js';
import { Budget } from '../mux/budget.js';
import { type KeepAlive, resolveKeepAlive } from '../mux/pinger.js';
import { pathOf, refuseUpgrade } from '../protocol/http.js';
import { Admission, type AdmissionOptions, type Authenticate } from './admission.js';
import { LinkDialer } from './agent-link.js';
import { attachTo, noSuchPath } from './attach.js';
import { isWebSocket } from './decline-upgrade.js';
import type { Directory } from './directory.js';
import { FleetRoute } from './fleet-route.js';
import { HandshakeHandler, type LinkSettings, shuttingDown } from './handshake-handler.js';
import { HttpListener, checkListenAddress } from './http-listener.js';
import { Registry } from './registry.js';
import { NoSuchSession, Resumptions } from './resumption.js';

export interface ServerOptions extends AdmissionOptions {
  /** Runs before each upgrade, and says who the device is. */
  authenticate: Authenticate;
  /**
   * The TLS options of `listen`, as in `https.createServer`. `requestCert` makes client
   * certificates mandatory.
   */
  tls?: TlsOptions;
  /** The path on which agents connect. The default is `/`. */
  path?: string;
  keepAlive?: Partial<KeepAlive>;
  limits?: Partial<Limits>;
  /** The longest `grace` to grant a resumable link (default 5 min), or `false` to grant none. */
  resume?: ResumeOption;
}

export interface ServerEvents {
  agent: [dialer: LinkDialer];
  /** An upgrade was refused. */
  refusal: [error: BackdialError, request: IncomingMessage];
  /** `authenticate` or a listener failed. Nothing is thrown if nobody listens. */
  error: [error: Error];
}

/** Builds a directory that spans more than this server. */
export type DirectoryFactory = (
  registry: Registry,
  settings: LinkSettings,
  report: (error: unknown) => void,
  resumptions: Resumptions,
) => Directory;

/** How long `close` waits for open streams, unless it is told otherwise. */
export const DRAIN_TIMEOUT = 10_000;

/** Admits agents, keeps track of them, and hands out Dialers. */
export class Server extends SafeEmitter<ServerEvents> {
  /** @internal */
  readonly settings: LinkSettings;
  /** @internal */
  readonly admission: Admission;
  /** @internal */
  readonly registry = new Registry(this.report);
  /** @internal */
  readonly directory: Directory;
  /** @internal */
  readonly route: FleetRoute;
  /** @internal */
  readonly resumptions: Resumptions;
  readonly #path: string;
  readonly #handshakes: HandshakeHandler;
  readonly #port: HttpListener;
  readonly #detachers: (() => void)[] = [];
  #closing: Promise<void> | undefined;
  #released: Promise<void> | undefined;

  /** @internal */
  constructor(options: ServerOptions, createDirectory?: DirectoryFactory) {
    super();
    const { authenticate, path = '/' } = { ...options };
    checkFunction('authenticate, which decides who may connect,', authenticate);
    if (!/^\/[^?#\s]*$/.test(path)) throw invalidOption('path', 'a path such as /agents', path);
    const limits = resolveLimits(options.limits);
    const keepAlive = resolveKeepAlive(options.keepAlive);
    this.settings = { limits, keepAlive, budget: new Budget(limits.serverBufferBytes) };
    this.admission = new Admission(options, limits);
    this.#path = path.replace(/\/$/, '');
    this.#port = new HttpListener(options.tls, limits, this.report);
    this.resumptions = new Resumptions(graceOf(options.resume ?? true, MAX_GRACE), limits);
    const { settings, admission, registry, resumptions, report } = this;
    const directory = createDirectory?.(registry, settings, report, resumptions) ?? registry;
    this.directory = directory;
    this.route = new FleetRoute(directory, limits);
    this.#handshakes = new HandshakeHandler({
      settings,
      admission,
      authenticate,
      registry,
      directory,
      resumptions,
      report,
    });
  }

  /** Listens on a port of its own. The default is 9090 on loopback. */
  async listen(
    port = 9090,
    host = '127.0.0.1',
  ): Promise<{ url: string; host: string; port: number }> {
    checkListenAddress(port, host);
    this.#checkOpen();
    await this.directory.start?.();
    this.#checkOpen();
    const bound = await this.#port.listen({ host, port });
    this.#checkOpen();
    this.#port.http
      .on('request', (_request, response) => {
        response
          .writeHead(426, { upgrade: 'websocket' })
          .end('Agents connect here over WebSocket.\n');
      })
      .on('upgrade', (request, socket, head) => {
        if (this.#isOurPath(request)) this.handleUpgrade(request, socket, head);
        else refuseUpgrade(socket, noSuchPath(request));
      });
    return { ...bound, url: bound.url + this.#path };
  }

  /** Handles the upgrades for `path` on an existing server. All other requests stay with it. */
  attach(server: NetServer): this {
    this.#checkOpen();
    this.#detachers.push(attachTo(server, this));
    return this;
  }

  /**
   * @internal Whether an upgrade is for this server. Links use no WebSocket subprotocol, so an
   * upgrade that names one is for another handler.
   */
  wants(request: IncomingMessage): boolean {
    if (!isWebSocket(request) || request.headers['sec-websocket-protocol']) return false;
    return this.#isOurPath(request);
  }

  /** Takes one upgrade, whatever its path. */
  handleUpgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void {
    socket.on('error', ignore);
    const upgrade = { request, socket, head };
    if (this.directory.upgrade && pathOf(request.url) === this.directory.upgradePath) {
      this.directory.upgrade(upgrade);
      return;
    }
    this.#handshakes
      .admit(upgrade, (link) => this.announce('agent', new LinkDialer(link, request.headers)))
      .catch((failure: unknown) => {
        const error = toBackdialError(failure);
        if (socket.writable) refuseUpgrade(socket, error);
        else socket.destroy();
        // After a restart, every resumable agent asks once for a session that is gone.
        if (!(error instanceof NoSuchSession)) this.announce('refusal', error, request);
      });
  }

  /** Swaps the certificate of `listen` without dropping a link. */
  setTls(tls: TlsOptions): void {
    warnOfUnknown('setTls()', tls, TLS_OPTIONS);
    this.#port.setTls(tls);
  }

  /**
   * Returns a Dialer for an id. It reaches the agent after a reconnect, and on any cluster node.
   */
  dialer<C extends Commands = UnknownCommands>(id: string): Dialer<C> {
    return new Dialer(this.route, id);
  }

  /** The agents that are online, by id. */
  async agents(filter?: fanOut.AgentFilter): Promise<AgentInfo[]> {
    fanOut.checkFilter(filter);
    warnOfUnknown('agents()', filter, { tags: true });
    const all = await this.directory.list();
    const matches = fanOut.tagFilter(filter?.tags);
    return all.filter(({ tags }) => matches(tags)).sort((a, b) => compareText(a.id, b.id));
  }

  /** Calls a command on every agent that is online and has the tags, or on the `ids` given. */
  broadcast(
    name: string,
    input?: unknown,
    options?: fanOut.BroadcastOptions & { ids?: readonly string[] },
  ): AsyncIterableIterator<fanOut.BroadcastResult, undefined> {
    warnOfUnknown('broadcast()', options, BROADCAST);
    const findIds = async (): Promise<readonly string[]> =>
      options?.ids ?? (await this.agents({ tags: options?.tags })).map(({ id }) => id);
    return fanOut.broadcast(this.route, findIds, name, input, options);
  }

  /** Refuses new work, tells agents to redial, and gives open streams `timeout` to finish. */
  async close(options?: WaitOptions): Promise<void> {
    warnOfUnknown('close()', options, WAIT_OPTIONS);
    checkWait(options);
    await (this.#closing ??= this.#drain(options));
  }

  /** Closes every link at once, without waiting for open streams. */
  destroy(): void {
    this.#handshakes.close();
    for (const { session } of this.registry.links()) session.destroy(closed());
    this.#released ??= this.#release();
    this.#closing ??= this.#released;
  }

  async #drain(options: WaitOptions | undefined): Promise<void> {
    this.#handshakes.close();
    const sessions = this.registry.links().map(({ session }) => session);
    for (const session of sessions) session.drain(closed());
    const ended = Promise.all(sessions.map((session) => session.closed));
    await waitAtMost(Promise.all([ended, this.directory.drain?.()]), options, DRAIN_TIMEOUT);
    for (const session of sessions) session.close(closed());
    await ended;
    await (this.#released ??= this.#release());
  }

  async #release(): Promise<void> {
    this.route.close();
    for (const detach of this.#detachers.splice(0)) detach();
    await Promise.all([this.directory.close?.().catch(this.report), this.#port.close()]);
  }

  #checkOpen(): void {
    if (this.#closing) throw shuttingDown();
  }

  #isOurPath(request: IncomingMessage): boolean {
    const path = pathOf(request.url);
    return path.replace(/\/$/, '') === this.#path || path === this.directory.upgradePath;
  }
}

function closed(): BackdialError {
  return new BackdialError('LINK_CLOSED', 'the server has shut down');
}

function ignore(): void {
  // A socket that fails during its handshake closes by itself, so there is nothing to do.
}
