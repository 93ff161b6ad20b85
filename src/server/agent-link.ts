import type { IncomingHttpHeaders } from 'node:http';
import type { Deadline } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { quote } from '../base/text.js';
import type { AgentInfo } from '../dialer/agent-info.js';
import type { Commands, UnknownCommands } from '../dialer/commands.js';
import { Dialer } from '../dialer/dialer.js';
import { type AgentChannel, type Route, openOnLink } from '../dialer/route.js';
import type { Session } from '../mux/session.js';
import type { Facts } from '../protocol/facts.js';
import type { Preface } from '../protocol/preface.js';
import type { Identity } from './admission.js';

export function offline(id: string): BackdialError {
  return new BackdialError('AGENT_OFFLINE', `the agent ${quote(id)} is offline`);
}

/** One admitted link, as the server keeps it. */
export class AgentLink implements Route {
  readonly session: Session;
  readonly limits: Limits;
  readonly identity: Identity;
  /** The same object that the directory was given on admission. */
  readonly info: AgentInfo;
  /** What the device said about itself. */
  facts: Facts | undefined;
  /** Called when the agent tries to open a stream, which signals that its facts have changed. */
  onSignal: (() => void) | undefined;

  constructor(session: Session, limits: Limits, identity: Identity, info: AgentInfo) {
    this.session = session;
    this.limits = limits;
    this.identity = identity;
    this.info = info;
  }

  open(_id: string, preface: Preface, deadline: Deadline): AgentChannel {
    if (this.session.suspended && !this.session.reason) throw offline(this.info.id);
    return openOnLink(this.session, preface, deadline);
  }

  ping(_id: string, deadline: Deadline): Promise<number> {
    return this.session.ping(deadline);
  }

  snapshot(): AgentInfo {
    return { ...this.info, tags: [...this.info.tags], roundTrip: this.session.roundTrip };
  }
}

/** A Dialer that is bound to one link. It does not follow the agent to its next one. */
export class LinkDialer<C extends Commands = UnknownCommands> extends Dialer<C> {
  /** The headers of the upgrade request, with lower-case names. */
  readonly headers: IncomingHttpHeaders;
  readonly #link: AgentLink;

  /** @internal */
  constructor(link: AgentLink, headers: IncomingHttpHeaders) {
    super(link, link.info.id);
    this.#link = link;
    this.headers = headers;
  }

  get tags(): readonly string[] {
    return this.#link.info.tags;
  }

  get remoteAddress(): string | undefined {
    return this.#link.info.remoteAddress;
  }

  /** Resolves with the reason that the link ended. It never rejects. */
  get closed(): Promise<BackdialError> {
    return this.#link.session.closed;
  }

  /** @internal */
  get link(): AgentLink {
    return this.#link;
  }

  /** Ends the link and its streams. An agent will redial. */
  async close(): Promise<void> {
    this.#link.session.close(new BackdialError('LINK_CLOSED', 'the server closed the link'));
    await this.closed;
  }
}
