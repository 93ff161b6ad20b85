import type { IncomingMessage, ServerResponse } from 'node:http';
import type { BackdialError } from '../../base/errors.js';
import type { Upgrade } from '../../link/websocket/upgrade.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { shuttingDown } from '../../server/handshake-handler.js';
import type { Source } from '../audit.js';
import type { ControlContext } from '../context.js';
import { Forwarder } from '../gateway/forwarder.js';
import type { Downstream } from '../gateway/proxy-request.js';
import type { HeaderRules } from '../gateway/target.js';
import type { Mount } from '../http/http-router.js';
import { type Outside, outsideOf } from '../http/outside.js';
import { Operator } from '../operator/operator.js';
import { sessionsIn } from './cookies.js';
import { hostnameOf } from './domain.js';
import { PUBLIC_RULES, SIGNED_IN_RULES } from './headers.js';
import type { Site } from './hosts.js';
import { isForeign, isRootWorker } from './isolation.js';
import { answerOwnPath } from './own-routes.js';
import { FOREIGN, NOT_SIGNED_IN, ROOT_WORKER, pageFor, sendPage } from './pages.js';
import { OWN_PATHS, type Visit } from './visit.js';

/** How long a service may be silent before its response starts. A browser cannot ask for more. */
const ANSWER_TIMEOUT = 300_000;

/** Serves every request for a service's host name, so that none reaches the console or the API. */
export class WebProxy implements Mount {
  readonly continues = true;
  readonly #control: ControlContext;
  readonly #forwarder: Forwarder;

  constructor(control: ControlContext) {
    this.#control = control;
    this.#forwarder = new Forwarder(control);
  }

  wants(): boolean {
    return false;
  }

  takes(request: IncomingMessage): boolean {
    return this.#hostOf(request) !== undefined;
  }

  request(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: MemoryReservation,
  ): Promise<void> {
    return this.#answer({ request, response, reservation, upgrade: false });
  }

  upgrade(upgrade: Upgrade): Promise<void> {
    return this.#answer(this.#forwarder.accept(upgrade));
  }

  drain(): Promise<unknown> {
    return this.#forwarder.drain();
  }

  destroy(): void {
    this.#forwarder.destroy();
  }

  /**
   * The host that a request is for, if it is a service's. The Host header comes first, because a
   * page can set X-Forwarded-Host, and a proxy may pass that on.
   */
  #hostOf(request: IncomingMessage): string | undefined {
    const { host } = request.headers;
    if (this.#serves(host)) return host;
    if (request.headers['x-forwarded-host'] === undefined) return undefined;
    const forwarded = outsideOf(request, '', this.#control.server.admission.proxies).host;
    return this.#serves(forwarded) ? forwarded : undefined;
  }

  #serves(host: string | undefined): boolean {
    const { hosts, publications } = this.#control;
    const hostname = hostnameOf(host);
    return hosts.covers(hostname) || publications.byHost(hostname) !== undefined;
  }

  #outsideOf(request: IncomingMessage, host: string | undefined, hostname: string): Outside {
    const { hosts, server } = this.#control;
    const outside = outsideOf(request, '', server.admission.proxies);
    // A forwarded form of the same name may have the port that the Host header lacks.
    if (outside.host !== host && hostnameOf(outside.host) !== hostname) outside.host = host;
    outside.prefix = '';
    const { proto, port } = (hosts.covers(hostname) && hosts.domain) || {};
    if (proto) outside.proto = proto;
    if (port !== undefined) outside.host = port ? `${hostname}:${port}` : hostname;
    return outside;
  }

  async #answer({ request, response, reservation, upgrade }: Downstream): Promise<void> {
    const host = this.#hostOf(request);
    const hostname = hostnameOf(host);
    const outside = this.#outsideOf(request, host, hostname);
    try {
      await this.#serve({ request, response, reservation, upgrade, hostname, outside });
    } catch (error) {
      this.#fail(response, error);
    }
  }

  async #serve(visit: Visit): Promise<void> {
    const { request, response, hostname, outside } = visit;
    const control = this.#control;
    const { address } = outside;
    if (control.draining) throw shuttingDown();
    const open = control.publications.byHost(hostname);
    if (open) {
      const source = { token: open.token, via: 'publish', address } as const;
      await this.#forward(visit, open, source, PUBLIC_RULES);
    } else if (request.url?.startsWith(OWN_PATHS)) await answerOwnPath(control, visit);
    else if (isForeign(visit)) sendPage(response, FOREIGN);
    else if (isRootWorker(request)) sendPage(response, ROOT_WORKER);
    else {
      const cookies = sessionsIn(request.headers.cookie, outside.proto);
      const visitor = await control.signIns.visitor(cookies, hostname);
      if (!visitor) sendPage(response, NOT_SIGNED_IN);
      else {
        const source = { token: visitor.token, via: 'web', address } as const;
        await this.#forward(visit, visitor, source, SIGNED_IN_RULES);
      }
    }
  }

  #forward(visit: Visit, site: Site, source: Source, rules: HeaderRules): Promise<void> {
    const { request, response, hostname, outside } = visit;
    this.#control.budgets.assign(request.socket, source.token.id);
    const target = {
      id: site.agent,
      service: site.service,
      path: request.url ?? '/',
      // The app gets the browser's own Host, so that its links and its checks of Origin are right.
      host: outside.host ?? hostname,
      timeout: ANSWER_TIMEOUT,
      wait: 0,
      outside,
      rules,
    };
    const failed = (error: BackdialError): void => this.#fail(response, error);
    return this.#forwarder.forward(visit, new Operator(this.#control, source), target, failed);
  }

  #fail(response: ServerResponse, error: unknown): void {
    sendPage(response, pageFor(this.#control.present(error)));
  }
}
