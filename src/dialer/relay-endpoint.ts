import { toBackdialError } from '../base/errors.js';
import { Acceptor } from '../link/websocket/acceptor.js';
import type { Channel } from '../mux/channel.js';
import type { Session, SessionConfig } from '../mux/session.js';
import { type PrefaceHandler, PrefaceReader } from '../protocol/preface.js';
import { relay } from './relay.js';
import type { Route } from './route.js';

/** How the streams of one link are handled. */
export interface RelayHandlers {
  /** Reaches the agent that a preface names. */
  route: Route;
  /** Answers a preface that names no agent, which is a command for the relay itself. */
  answer: PrefaceHandler;
  /** Runs for each new stream, before its preface is read. If it throws, the stream is reset. */
  onStream?(channel: Channel): void;
  /** Runs before a stream is relayed. It returns false if it has reset the stream instead. */
  beforeRelay?(channel: Channel): boolean;
  /** Runs after each read from the link. */
  received?: () => void;
}

/**
 * The relay's end of the links that operators or other nodes open. It accepts the links, tracks
 * them, and relays or answers each stream. Its owner must authenticate an upgrade first.
 */
export class RelayEndpoint {
  readonly acceptor: Acceptor;
  readonly #sessions = new Set<Session>();

  constructor(settings: Omit<SessionConfig, 'role' | 'extended'>) {
    this.acceptor = new Acceptor({ ...settings, extended: true });
  }

  /** The links that are open now. */
  get sessions(): Session[] {
    return [...this.#sessions];
  }

  /** Starts a session that `acceptor` has made, and keeps track of it. */
  serve(session: Session, handlers: RelayHandlers): void {
    this.#sessions.add(session);
    void session.closed.then(() => this.#sessions.delete(session));
    session.start({ channel: streamAcceptor(handlers), received: handlers.received });
  }
}

function streamAcceptor(handlers: RelayHandlers): (channel: Channel) => void {
  const { route } = handlers;
  const dispatch: PrefaceHandler = (preface, channel) => {
    if (preface.agent === undefined) handlers.answer(preface, channel);
    else if (handlers.beforeRelay?.(channel) ?? true) relay(route, preface.agent, preface, channel);
  };
  return (channel) => {
    try {
      handlers.onStream?.(channel);
      channel.read(new PrefaceReader(channel, route.limits, dispatch));
    } catch (error) {
      channel.reset(toBackdialError(error));
    }
  };
}
