import type { IncomingMessage } from 'node:http';
import { isLoopback } from '../../base/address.js';
import { BackdialError } from '../../base/errors.js';
import type { Server } from '../../server/server.js';
import { DESCRIBE_TIMEOUT } from '../../dialer/description.js';
import type { Fleet } from '../fleet/fleet.js';
import { outsideOf } from '../http/outside.js';
import { type Domain, hostnameOf } from './domain.js';
import { agentDigest, labelOf, splitLabel } from './label.js';

const LOCALHOST: Domain = { name: 'localhost' };

/** A service on a device. */
export interface Site {
  agent: string;
  service: string;
}

function isLocal(hostname: string): boolean {
  return isLoopback(hostname.replace(/^\[|\]$/g, '')) || hostname.endsWith('.localhost');
}

/** Maps services to their host names, and back. */
export class Hosts {
  readonly #server: Server;
  readonly #fleet: Fleet;
  #domain: Domain | undefined;
  /** The address of our own port, once it listens. */
  #own: { proto: string; host: string | undefined } = { proto: 'https', host: undefined };
  #digests: { ids: readonly string[]; agents: Map<string, string> } | undefined;

  constructor(server: Server, fleet: Fleet, domain: Domain | undefined) {
    this.#server = server;
    this.#fleet = fleet;
    this.#domain = domain;
  }

  get domain(): Domain | undefined {
    return this.#domain;
  }

  /** Notes the ws or wss URL of our own port. On loopback, the default domain is `localhost`. */
  listeningAt(url: string): void {
    const [scheme, host] = url.split('://');
    this.#own = { proto: scheme === 'wss' ? 'https' : 'http', host };
    if (isLocal(hostnameOf(host))) this.#domain ??= LOCALHOST;
  }

  /** Whether a name has the form of a service's host name. The device need not exist. */
  covers(hostname: string): boolean {
    const label = this.#labelIn(hostname);
    return label.includes('--') && !/^xn--[^.]*$/.test(label);
  }

  /** Says why a name cannot be a public host name, if it cannot. */
  whyReserved(hostname: string): string | undefined {
    if (hostname === this.#domain?.name) return `${hostname} is the name of this server`;
    return this.covers(hostname) ? `${hostname} has the form SERVICE--AGENT.DOMAIN` : undefined;
  }

  /** The host name of a service, or undefined if the server has no domain. */
  hostnameOf(agent: string, service: string): string | undefined {
    return this.#domain && `${labelOf(agent, service)}.${this.#domain.name}`;
  }

  /**
   * The URL of a service's root, with its final slash. Unless the domain fixes them, the scheme and
   * the port are those by which `request` reached the server. Throws if there is no domain.
   */
  urlOf(agent: string, service: string, request?: IncomingMessage): string {
    const domain = this.#domain;
    const { proxies } = this.#server.admission;
    const { proto, host = '' } = request ? outsideOf(request, '', proxies) : this.#own;
    // The default domain is of no use to a client that came from another machine through a proxy.
    if (!domain || (domain === LOCALHOST && host && !isLocal(hostnameOf(host)))) {
      const message = 'this server has no domain for web services; start it with --domain NAME';
      throw new BackdialError('UNSUPPORTED', message);
    }
    const port = domain.port ?? /:(\d+)$/.exec(host)?.[1] ?? '';
    const name = `${labelOf(agent, service)}.${domain.name}`;
    return new URL(`${domain.proto ?? proto}://${name}:${port}`).href;
  }

  /**
   * Finds the service that has this host name, if its device is known. A device that is online must
   * also declare the service, so that a stranger cannot make up names. This may ask the device, so
   * it is too slow to run for every request.
   */
  async resolve(hostname: string): Promise<Site | undefined> {
    const name = hostnameOf(hostname);
    if (!this.covers(name)) return undefined;
    const [fleet, server] = [this.#fleet, this.#server];
    const label = this.#labelIn(name);
    const parts = splitLabel(label);
    const agent = parts.digest === undefined ? parts.agent : this.#agentWith(parts.digest);
    if (!agent || !(await fleet.knows(agent))) return undefined;
    const offer = fleet.isOnline(agent)
      ? await server
          .dialer(agent)
          .describe({ timeout: DESCRIBE_TIMEOUT })
          .catch(() => undefined)
      : undefined;
    const names = offer?.services.map((each) => each.name) ?? [parts.service];
    const service = names.find((each) => labelOf(agent, each) === label);
    return service === undefined ? undefined : { agent, service };
  }

  /** What precedes the domain in a name, or nothing if the name is not below the domain. */
  #labelIn(hostname: string): string {
    if (!this.#domain) return '';
    const suffix = `.${this.#domain.name}`;
    return hostname.endsWith(suffix) ? hostname.slice(0, -suffix.length) : '';
  }

  #agentWith(digest: string): string | undefined {
    const ids = this.#fleet.ids();
    if (this.#digests?.ids !== ids) {
      this.#digests = { ids, agents: new Map(ids.map((id) => [agentDigest(id), id])) };
    }
    return this.#digests.agents.get(digest);
  }
}
