import type { ConnectionOptions } from 'node:tls';
import type { Deadline } from '../../base/deadline.js';
import { BackdialError, hasCode, messageOf } from '../../base/errors.js';
import { Dialer } from '../../dialer/dialer.js';
import { type Route, openOnLink } from '../../dialer/route.js';
import { Connector } from '../../link/dial/connector.js';
import type { Session } from '../../mux/session.js';
import { below, parseServerUrl } from '../../net/server-url.js';
import { type LinkSettings, shuttingDown } from '../../server/handshake-handler.js';
import { CLUSTER_PATH, type NodeCommands } from './node-protocol.js';

/** The minimum time between two reports that a node cannot be reached. */
const REPORT_INTERVAL = 10_000;

/** A node's key and address, in the shape of a directory entry. */
interface Destination {
  node: string;
  info: { node?: string };
}

function reasonOf(cause: unknown): string {
  return hasCode(cause, 'UNAUTHORIZED')
    ? 'another node answers there; it has restarted, or --advertise is not its own address'
    : messageOf(cause);
}

// The code is always UNAVAILABLE, because nothing was sent. A 401 from the other node does not mean
// that the caller's token is bad.
function unreachable(address: string, cause: unknown): BackdialError {
  const message = `the agent's node, ${address}, is out of reach: ${reasonOf(cause)}`;
  return new BackdialError('UNAVAILABLE', message, { cause });
}

/** This node's links to the other nodes. There is one for each node, made on first use. */
export class OutboundLinks {
  readonly #settings: LinkSettings;
  readonly #tls: ConnectionOptions | undefined;
  readonly #report: (error: unknown) => void;
  readonly #current = new Map<string, Session | Promise<Session>>();
  /** All open links, including those to nodes that are draining. */
  readonly #sessions = new Set<Session>();
  readonly #stop = new AbortController();
  #draining = false;
  #reportedAt = -Infinity;

  constructor(
    settings: LinkSettings,
    tls: ConnectionOptions | undefined,
    report: (error: unknown) => void,
  ) {
    this.#settings = settings;
    this.#tls = tls;
    this.#report = report;
  }

  /** Calls `use` with the link to an entry's node. The call is synchronous if that link is up. */
  with<T>(
    entry: Destination,
    deadline: Deadline,
    use: (session: Session) => T | Promise<T>,
  ): T | Promise<T> {
    if (this.#draining) throw shuttingDown();
    let link = this.#current.get(entry.node);
    if (!link || !(link instanceof Promise || link.usable)) {
      link = this.#dial(entry);
      this.#current.set(entry.node, link);
    }
    return link instanceof Promise ? deadline.race(link).then(use) : use(link);
  }

  /** Returns a dialer for the commands of an entry's node. */
  nodeOf(entry: Destination): Dialer<NodeCommands> {
    const route: Route = {
      limits: this.#settings.limits,
      open: (_id, preface, deadline) =>
        this.with(entry, deadline, (session) => openOnLink(session, preface, deadline)),
      ping: async (_id, deadline) => this.with(entry, deadline, (link) => link.ping(deadline)),
    };
    return new Dialer(route, 'node');
  }

  /**
   * Refuses new streams, and resolves when the streams that were waiting for a link have opened.
   */
  async settle(): Promise<void> {
    this.#draining = true;
    await Promise.allSettled([...this.#current.values()].map(async (link) => link));
    await new Promise(setImmediate);
  }

  /** Stops making links, and returns the open ones for the caller to close. */
  stop(): Session[] {
    this.#draining = true;
    this.#stop.abort();
    return [...this.#sessions];
  }

  /** Tests an address by making a link and closing it. Resolves with the reason if that fails. */
  async probe(address: string, node: string): Promise<string | undefined> {
    try {
      (await this.#handshake(address, node)).destroy(shuttingDown());
      return undefined;
    } catch (cause) {
      return this.#stop.signal.aborted ? undefined : reasonOf(cause);
    }
  }

  async #handshake(address: string, node: string): Promise<Session> {
    const url = below(parseServerUrl(address), CLUSTER_PATH);
    const connector = new Connector({
      ...this.#settings,
      token: node,
      tls: this.#tls,
      proxy: false,
    });
    return connector.dial(url, { signal: this.#stop.signal });
  }

  async #dial({ node, info: { node: address = '' } }: Destination): Promise<Session> {
    let session: Session;
    try {
      session = await this.#handshake(address, node);
    } catch (cause) {
      this.#current.delete(node);
      throw this.#stop.signal.aborted
        ? shuttingDown()
        : this.#reportRateLimited(unreachable(address, cause));
    }
    this.#current.set(node, session);
    this.#sessions.add(session);
    void session.closed.then(() => {
      this.#sessions.delete(session);
      if (this.#current.get(node) === session) this.#current.delete(node);
    });
    session.start({});
    if (this.#stop.signal.aborted) session.destroy(shuttingDown());
    return session;
  }

  #reportRateLimited(error: BackdialError): BackdialError {
    if (performance.now() - this.#reportedAt < REPORT_INTERVAL) return error;
    this.#reportedAt = performance.now();
    this.#report(error);
    return error;
  }
}
