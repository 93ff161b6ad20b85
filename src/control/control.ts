import { Server as HttpServer } from 'node:http';
import { Server as HttpsServer } from 'node:https';
import type { TlsOptions } from 'node:tls';
import { checkWait, waitAtMost } from '../base/deadline.js';
import { invalidOption } from '../base/options.js';
import { TLS_OPTIONS, warnOfUnknown } from '../base/unknown-options.js';
import type { ForwardedPort } from '../dialer/forward-port.js';
import { shuttingDown } from '../server/handshake-handler.js';
import { HttpListener, checkListenAddress } from '../server/http-listener.js';
import { DRAIN_TIMEOUT, type Server } from '../server/server.js';
import type { ControlContext } from './context.js';
import { HttpRouter } from './http/http-router.js';
import { checkPrefix } from './http/prefix.js';
import { serveAll, serveBelow } from './http/serve.js';
import { Operator } from './operator/operator.js';
import { type Publication, publish } from './publish.js';
import type { TokenInfo, TokenRequest } from './schemas.js';
import { builtInAdmin } from './tokens/access.js';
import {
  type AdminToken,
  type Cleanup,
  type PartsOptions,
  createMounts,
  openParts,
  prepareAdminToken,
} from './wiring.js';

/** Work that is cut off at the drain's deadline gets this long to send its error to the caller. */
const ERROR_DELIVERY_TIME = 250;

export interface ControlOptions extends PartsOptions {
  /** Is called once, when clients can first reach the server. `url` is that of our own port. */
  onReachable?: (url: string | undefined) => void;
}

/** Runs the steps in reverse order. If one fails, the rest still run. */
async function unwind(steps: Cleanup[]): Promise<void> {
  const step = steps.pop();
  try {
    await step?.();
  } finally {
    if (step) await unwind(steps);
  }
}

/**
 * A running control plane: where it is served, and how it shuts down. `wiring.ts` says what it is
 * made of, and `ControlPlane` in `control-plane.ts` describes its members.
 */
export class Control {
  readonly server: Server;
  readonly adminToken: string;
  readonly adminTokenFile: AdminToken['file'];
  readonly hasDevices: boolean;
  readonly published: Publication[] = [];
  readonly #context: ControlContext;
  readonly #cleanups: Cleanup[];
  readonly #router: HttpRouter;
  readonly #port: HttpListener;
  readonly #forwarded: ForwardedPort[] = [];
  readonly #detachers: (() => void)[] = [];
  #onReachable: ControlOptions['onReachable'];
  #closing: Promise<void> | undefined;

  /** Opens the store and builds the parts. If that fails, nothing is left open. */
  static async open(options: ControlOptions): Promise<Control> {
    const cleanups: Cleanup[] = [];
    try {
      const context = await openParts(options, cleanups);
      const { settings, report } = context.server;
      const port = new HttpListener(
        context.certificates?.tls ?? options.tls,
        settings.limits,
        report,
      );
      const router = new HttpRouter(context, await createMounts(context, options));
      const admin = await prepareAdminToken(context, options);
      return new Control(options, context, cleanups, port, router, admin);
    } catch (error) {
      await unwind(cleanups);
      throw error;
    }
  }

  private constructor(
    options: ControlOptions,
    context: ControlContext,
    cleanups: Cleanup[],
    port: HttpListener,
    router: HttpRouter,
    admin: AdminToken,
  ) {
    this.server = context.server;
    this.adminToken = admin.token;
    this.adminTokenFile = admin.file;
    this.hasDevices = context.fleet.ids().length > 0;
    this.#context = context;
    this.#cleanups = cleanups;
    this.#port = port;
    this.#onReachable = options.onReachable;
    this.#router = router;
    serveAll(port.http, this.#router, context.budgets);
    cleanups.push(() => {
      for (const detach of this.#detachers) detach();
      this.#router.destroy();
      for (const each of this.#forwarded) each.destroy();
      context.publications.destroy();
      return port.close();
    });
  }

  get placeholder(): string | undefined {
    return this.#context.certificates?.placeholder;
  }

  async listen(
    port = 9090,
    host = '127.0.0.1',
  ): Promise<{ url: string; host: string; port: number }> {
    checkListenAddress(port, host);
    this.#checkOpen();
    const bound = await this.#port.listen({ host, port });
    this.#checkOpen();
    // Stored ports open after our own, so that one of them can never stop the start.
    await this.#context.publications.start();
    this.#context.hosts.listeningAt(bound.url);
    const { certificates } = this.#context;
    await certificates?.start();
    // Other nodes can reach this one only once it has a certificate to show them.
    if (certificates?.placeholder)
      void certificates.ready().then(() => this.#becameReachable(bound.url));
    else this.#becameReachable(bound.url);
    return bound;
  }

  attach(host: HttpServer, options: { prefix: string }): this {
    if (!([HttpServer, HttpsServer] as const).some((type) => host instanceof type)) {
      const expected = "an http.Server: what Express's listen() returns, or Fastify's `server`";
      throw invalidOption('the argument of attach', expected, host);
    }
    warnOfUnknown('attach()', options, { prefix: true });
    const prefix = checkPrefix({ ...options }.prefix);
    this.#checkOpen();
    const reachable = (): void => {
      if (!this.#closing) void this.#context.publications.start();
      this.#becameReachable(undefined);
    };
    const detach = serveBelow(prefix, host, this.#router, this.#context.budgets);
    this.#detachers.push(detach, () => host.off('listening', reachable));
    if (host.listening) reachable();
    else host.once('listening', reachable);
    return this;
  }

  async createToken(request: TokenRequest): Promise<TokenInfo & { token: string }> {
    this.#checkOpen();
    const source = { token: builtInAdmin('program'), via: 'program', address: undefined } as const;
    return new Operator(this.#context, source).createToken(request);
  }

  async publish(publication: Publication): Promise<void> {
    const opened = await publish(this.#context, publication);
    this.#forwarded.push(opened);
    this.published.push({ ...publication, listen: opened.address });
  }

  setTls(tls: TlsOptions): void {
    warnOfUnknown('setTls()', tls, TLS_OPTIONS);
    this.#port.setTls(tls);
    this.#context.certificates?.setTls(tls);
  }

  reopenAudit(): void {
    this.#context.audit.reopen();
  }

  async close(options?: { timeout?: number }): Promise<void> {
    warnOfUnknown('close()', options, { timeout: true });
    checkWait(options);
    await (this.#closing ??= this.#drain(options?.timeout ?? DRAIN_TIMEOUT));
  }

  async #drain(timeout: number): Promise<void> {
    this.#context.beginDrain();
    const until = performance.now() + timeout;
    const finished = Promise.all([
      this.#router.drain(),
      this.#context.publications.drain(),
      ...this.#forwarded.map((each) => each.close()),
    ]);
    await this.server.close({ timeout });
    await waitAtMost(finished, undefined, Math.max(ERROR_DELIVERY_TIME, until - performance.now()));
    await unwind(this.#cleanups);
  }

  #becameReachable(url: string | undefined): void {
    if (!this.#closing) this.#onReachable?.(url);
    this.#onReachable = undefined;
  }

  #checkOpen(): void {
    if (this.#closing) throw shuttingDown();
  }
}
