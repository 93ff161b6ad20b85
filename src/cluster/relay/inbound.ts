import { createHash, timingSafeEqual } from 'node:crypto';
import { Responder } from '../../agent/responder.js';
import { BackdialError, toBackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { RelayEndpoint, type RelayHandlers } from '../../dialer/relay-endpoint.js';
import type { Route } from '../../dialer/route.js';
import type { Upgrade } from '../../link/websocket/upgrade.js';
import type { Session } from '../../mux/session.js';
import type { MuxStream } from '../../mux/stream.js';
import { bearerToken } from '../../protocol/handshake.js';
import { refuseUpgrade } from '../../protocol/http.js';
import { type LinkSettings, shuttingDown } from '../../server/handshake-handler.js';
import type { Registry } from '../../server/registry.js';
import type { Resumptions } from '../../server/resumption.js';
import { takeOver } from './handover.js';
import { type NodeCommands, RESUME_SERVICE } from './node-protocol.js';
import type { Peers } from './peers.js';

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** Streams are relayed only to this node's own agents, so none can take a second hop. */
function nodeHandlers(
  registry: Registry,
  peers: Peers,
  resumptions: Resumptions,
  limits: Limits,
  report: (error: unknown) => void,
): RelayHandlers {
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
  const services = { [RESUME_SERVICE]: (stream: MuxStream) => takeOver(stream, resumptions) };
  return { route, answer: new Responder({ commands, services }, limits, report).answer };
}

/** The links that other nodes make to this one. They log in with its key, which is in Redis. */
export class InboundLinks {
  readonly #key: Buffer;
  readonly #endpoint: RelayEndpoint;
  readonly #handlers: RelayHandlers;
  #closing = false;

  constructor(
    key: string,
    registry: Registry,
    peers: Peers,
    resumptions: Resumptions,
    settings: LinkSettings,
    report: (error: unknown) => void,
  ) {
    this.#key = digest(key);
    this.#endpoint = new RelayEndpoint(settings);
    this.#handlers = nodeHandlers(registry, peers, resumptions, settings.limits, report);
  }

  upgrade(upgrade: Upgrade): void {
    try {
      this.#checkKey(bearerToken(upgrade.request.headers.authorization) ?? '');
      this.#endpoint.serve(this.#endpoint.acceptor.accept(upgrade), this.#handlers);
    } catch (error) {
      refuseUpgrade(upgrade.socket, toBackdialError(error));
    }
  }

  /** Refuses new links, and returns those that are open. */
  stop(): Session[] {
    this.#closing = true;
    return this.#endpoint.sessions;
  }

  #checkKey(key: string): void {
    if (!timingSafeEqual(digest(key), this.#key)) {
      throw new BackdialError('UNAUTHORIZED', 'only the nodes of this cluster can link here');
    }
    if (this.#closing) throw shuttingDown();
  }
}
