import type { IncomingMessage } from 'node:http';
import { isDeepStrictEqual } from 'node:util';
import { type Deadline, within } from '../base/deadline.js';
import { BackdialError, hasCode } from '../base/errors.js';
import { checkObject } from '../base/options.js';
import { clip, printable } from '../base/text.js';
import type { AgentInfo } from '../dialer/agent-info.js';
import { Acceptor } from '../link/websocket/acceptor.js';
import { type Upgrade } from '../link/websocket/upgrade.js';
import type { Session, SessionConfig } from '../mux/session.js';
import { FACTS_HEADER, parseFacts } from '../protocol/facts.js';
import { offersExtended } from '../protocol/handshake.js';
import { type Admission, type Authenticate, type Identity, checkIdentity } from './admission.js';
import { AgentLink } from './agent-link.js';
import type { Directory } from './directory.js';
import type { Registry } from './registry.js';
import type { Login, Resumptions } from './resumption.js';

export type LinkSettings = Omit<SessionConfig, 'role' | 'extended'>;

export interface HandshakeParts {
  settings: LinkSettings;
  admission: Admission;
  authenticate: Authenticate;
  registry: Registry;
  directory: Directory;
  resumptions: Resumptions;
  report: (error: unknown) => void;
}

export function shuttingDown(): BackdialError {
  return new BackdialError('UNAVAILABLE', 'the server is shutting down');
}

function describeAgent(identity: Identity, request: IncomingMessage, address?: string): AgentInfo {
  const version = request.headers['user-agent'];
  return {
    id: identity.id,
    tags: [...(identity.tags ?? [])],
    remoteAddress: address,
    version: version && printable(clip(version.replace(/^backdial\//, ''), 64)),
    connectedAt: new Date().toISOString(),
  };
}

function principalOf({ id, tokenId }: Identity): string {
  return JSON.stringify(['agent', id, tokenId]);
}

/** Authenticates an agent's upgrade request, accepts it, and adds the link to the registry. */
export class HandshakeHandler {
  readonly #parts: HandshakeParts;
  readonly #plain: Acceptor;
  readonly #extended: Acceptor;
  readonly #stop = new AbortController();
  /** The order in which the handshakes of links began. */
  readonly #order = new WeakMap<AgentLink, number>();
  #begun = 0;
  #handshakes = 0;

  constructor(parts: HandshakeParts) {
    this.#parts = parts;
    this.#plain = new Acceptor({ ...parts.settings, extended: false });
    this.#extended = new Acceptor({ ...parts.settings, extended: true });
  }

  /** Refuses the handshakes in progress, and all later ones. */
  close(): void {
    this.#stop.abort();
  }

  /**
   * Admits an agent, and calls `admitted` in the same tick in which its link is registered. If the
   * agent is refused, it throws the reason.
   */
  async admit(upgrade: Upgrade, admitted: (link: AgentLink) => void): Promise<void> {
    const { settings, admission, registry, directory, resumptions } = this.#parts;
    const { request } = upgrade;
    admission.screen(request);
    if (resumptions.isAskedBy(upgrade)) return this.#resume(upgrade);
    const turn = this.#begun++;
    let info: AgentInfo | undefined;
    try {
      const [identity, found] = await this.#inSlot(request, async (deadline) => {
        const login = await deadline.race(this.#authenticate(request));
        this.#checkRoom(login[1].id);
        info = login[1];
        if (directory.admit) await deadline.race(directory.admit(info));
        return login;
      });
      this.#checkRoom(found.id);
      this.#checkOrder(found.id, turn);
      const link = new AgentLink(this.#accept(upgrade, identity), settings.limits, identity, found);
      link.facts = parseFacts(request.headers[FACTS_HEADER.toLowerCase()]);
      this.#order.set(link, turn);
      registry.add(link);
      admitted(link);
    } catch (error) {
      if (info) directory.withdraw?.(info);
      throw error;
    }
  }

  #accept(upgrade: Upgrade, identity: Identity): Session {
    if (!offersExtended(upgrade.request.headers)) return this.#plain.accept(upgrade);
    const owner = {
      principal: principalOf(identity),
      readmit: this.#readmit.bind(this, identity.id),
    };
    return this.#parts.resumptions.accept(this.#extended, upgrade, owner);
  }

  /** A resumption is authenticated as a new link is. */
  async #resume(upgrade: Upgrade): Promise<void> {
    const { request } = upgrade;
    const [identity, { tags, remoteAddress: address }] = await this.#inSlot(request, (deadline) =>
      deadline.race(this.#authenticate(request)),
    );
    await this.#parts.resumptions.resume(upgrade, {
      principal: principalOf(identity),
      address,
      tags,
    });
  }

  /** Brings the agent of a session that is about to resume back into the directory. */
  async #readmit(id: string, { address, tags = [] }: Login, resume: () => void): Promise<void> {
    const { registry, directory } = this.#parts;
    const { info, session } = (registry.get(id) ?? registry.getSuspended(id)) as AgentLink;
    // Going offline for a moment is how the other nodes and all watchers learn of the change.
    if (address !== info.remoteAddress || !isDeepStrictEqual(tags, info.tags)) {
      session.suspend(new BackdialError('LINK_CLOSED', 'the agent has made a new connection'));
    }
    if (!session.suspended) {
      resume();
      return;
    }
    this.#checkRoom(id);
    Object.assign(info, { remoteAddress: address, tags: [...tags] });
    try {
      await directory.admit?.(info);
      resume();
    } finally {
      directory.withdraw?.(info);
    }
  }

  /** Runs the slow part of a handshake, within the limits on the number and time of handshakes. */
  async #inSlot<T>(request: IncomingMessage, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    const { settings, admission, report } = this.#parts;
    const { handshakes, handshakeTimeout } = settings.limits;
    // Addresses with too many failed logins may use only half of the handshake slots. The rest stay
    // free for others, however slow `authenticate` is.
    const crowded = this.#handshakes >= handshakes / 2 && admission.isSuspect(request);
    if (crowded || this.#handshakes >= handshakes) {
      const message = `${this.#handshakes} handshakes are in progress (limits.handshakes)`;
      throw new BackdialError('LIMIT_EXCEEDED', message);
    }
    this.#handshakes++;
    const { signal } = this.#stop;
    try {
      return await within('authentication', { signal }, handshakeTimeout, work);
    } catch (error) {
      if (signal.aborted) throw shuttingDown();
      if (hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN', 'LIMIT_EXCEEDED', 'UNAVAILABLE')) throw error;
      report(error);
      throw new BackdialError('UNAVAILABLE', 'the server could not check the credentials');
    } finally {
      this.#handshakes--;
    }
  }

  #authenticate(request: IncomingMessage): Promise<[Identity, AgentInfo]> {
    const { admission, authenticate, settings } = this.#parts;
    return admission.login(request, async (login) => {
      const identity = await authenticate(login);
      if (!identity) {
        throw new BackdialError('UNAUTHORIZED', 'the credentials were refused; check the token');
      }
      checkObject('the answer of authenticate', identity, '{ id, tags } or false');
      checkIdentity(identity, settings.limits);
      return [identity, describeAgent(identity, request, login.remoteAddress)];
    });
  }

  /**
   * Refuses a handshake that began before that of the id's current link. The agent has given up on
   * the slow attempt, which must not replace its newer link.
   */
  #checkOrder(id: string, turn: number): void {
    const { registry } = this.#parts;
    const holder = registry.get(id) ?? registry.getSuspended(id);
    if (holder && (this.#order.get(holder) ?? 0) > turn) {
      throw new BackdialError('UNAVAILABLE', 'a newer link has taken this id');
    }
  }

  /**
   * Throws if the server is closing or full. An agent may replace its own link on a full server.
   */
  #checkRoom(id: string): void {
    const { registry, settings } = this.#parts;
    if (this.#stop.signal.aborted) throw shuttingDown();
    if (registry.size < settings.limits.links || registry.get(id)) return;
    const message = `the server holds ${registry.size} links already (limits.links)`;
    throw new BackdialError('LIMIT_EXCEEDED', message);
  }
}
