import type { Deadline } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { openViaRelay, pingViaRelay, routed } from '../dialer/relay.js';
import { type AgentChannel, type Route, openOnLink } from '../dialer/route.js';
import { Waiters } from '../dialer/waiters.js';
import type { Session } from '../mux/session.js';
import type { Preface } from '../protocol/preface.js';
import { NoLinkError } from './no-link.js';

/** The id under which the server's own commands are reached. No agent can have it. */
export const SERVER = '';

/** Reaches agents through the current link to the server. It can wait for a link to come up. */
export class ServerRoute implements Route {
  readonly limits: Limits;
  readonly #waiters = new Waiters();
  #link: Session | BackdialError = new BackdialError('LINK_CLOSED', 'it has not been made yet');

  constructor(limits: Limits) {
    this.limits = limits;
  }

  /** Sets the current link, or the reason why there is none. */
  use(link: Session | BackdialError): void {
    this.#link = link;
    if (!(link instanceof BackdialError)) this.#waiters.announce(SERVER);
  }

  close(reason: BackdialError): void {
    this.use(reason);
    this.#waiters.close();
  }

  open(
    id: string,
    preface: Preface,
    deadline: Deadline,
    wait: number,
  ): AgentChannel | Promise<AgentChannel> {
    const attempt = (left: number): AgentChannel =>
      id === SERVER
        ? openOnLink(this.#session(), preface, deadline)
        : openViaRelay(this.#session(), id, preface, deadline, left);
    if (wait === 0) return attempt(0);
    return this.persist(wait, deadline, (left) => routed(attempt(left), this.limits, deadline));
  }

  ping(id: string, deadline: Deadline, wait: number): Promise<unknown> {
    return this.persist(wait, deadline, (left) =>
      pingViaRelay(this.#session(), id, this.limits, deadline, wait && left),
    );
  }

  /**
   * Retries `attempt` for up to `wait` while the link or the agent is down. The attempt must be
   * safe to repeat.
   */
  persist<T>(wait: number, deadline: Deadline, attempt: (left: number) => Promise<T>): Promise<T> {
    return this.#waiters.persist(SERVER, wait, deadline, attempt);
  }

  #session(): Session {
    const link = this.#link;
    if (!(link instanceof BackdialError)) return link;
    if (link.code === 'UNAUTHORIZED' || link.code === 'FORBIDDEN') throw link;
    throw new NoLinkError(link);
  }
}
