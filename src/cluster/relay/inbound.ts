import { createHash, timingSafeEqual } from 'node:crypto';
import { Responder } from '../../agent/responder.js';
import { BackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { relay } from '../../dialer/relay.js';
import type { Route } from '../../dialer/route.js';
import { Acceptor, type Upgrade } from '../../link/websocket/acceptor.js';
import type { Session } from '../../mux/session.js';
import { bearerToken } from '../../protocol/handshake.js';
import { refuseUpgrade } from '../../protocol/http.js';
import { type PrefaceHandler, PrefaceReader } from '../../protocol/preface.js';
import { type LinkSettings, shuttingDown } from '../../server/handshake-handler.js';
import type { Registry } from '../../server/registry.js';
import type { NodeCommands } from './node-protocol.js';
import type { Peers } from './peers.js';

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** Streams go to this node's own links or nowhere, so none can take a second hop. */
function answerer(
  registry: Registry,
  peers: Peers,
  limits: Limits,
  report: (error: unknown) => void,
): PrefaceHandler {
  const route: Route = {
    limits,
    open: (id, preface, deadline) => registry.open(id, preface, deadline),
    ping: (id, deadline) => registry.ping(id, deadline),
  };
  const commands: NodeCommands = {
    positions: () => peers.answers?.positions() ?? [],
    withdraw: (withdrawals) => peers.answers?.withdraw(withdrawals),
    kick: ({ id, reason }) => registry.kick(id, reason),
    roundTrips: (ids) => ids.map((id) => registry.get(id)?.session.roundTrip ?? null),
  };
  const own = new Responder({ commands }, limits, report);
  return (preface, channel) => {
    if (preface.agent === undefined) own.answer(preface, channel);
    else relay(route, preface.agent, preface, channel);
  };
}

/** The links that other nodes make to this one. They show its key, which they read in Redis. */
export class InboundLinks {
  readonly #key: Buffer;
  readonly #limits: Limits;
  readonly #acceptor: Acceptor;
  readonly #answer: PrefaceHandler;
  readonly #sessions = new Set<Session>();
  #closing = false;

  constructor(
    key: string,
    registry: Registry,
    peers: Peers,
    settings: LinkSettings,
    report: (error: unknown) => void,
  ) {
    this.#key = digest(key);
    this.#limits = settings.limits;
    this.#acceptor = new Acceptor({ ...settings, extended: true });
    this.#answer = answerer(registry, peers, settings.limits, report);
  }

  upgrade(upgrade: Upgrade): void {
    const refusal = this.#refusal(bearerToken(upgrade.request.headers.authorization) ?? '');
    if (refusal) refuseUpgrade(upgrade.socket, refusal);
    const session = refusal ? undefined : this.#acceptor.accept(upgrade);
    if (!session) return;
    this.#sessions.add(session);
    void session.closed.then(() => this.#sessions.delete(session));
    session.start({
      channel: (channel) => channel.read(new PrefaceReader(channel, this.#limits, this.#answer)),
    });
  }

  /** Takes no more links, and hands over those that are open. */
  stop(): Session[] {
    this.#closing = true;
    return [...this.#sessions];
  }

  #refusal(key: string): BackdialError | undefined {
    if (timingSafeEqual(digest(key), this.#key)) return this.#closing ? shuttingDown() : undefined;
    return new BackdialError('UNAUTHORIZED', 'only the nodes of this cluster can link here');
  }
}
