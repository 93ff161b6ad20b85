import { Responder } from '../agent/responder.js';
import { BackdialError } from '../base/errors.js';
import type { KnownAgent } from '../dialer/agent-info.js';
import { RelayEndpoint, type RelayHandlers } from '../dialer/relay-endpoint.js';
import type { Upgrade } from '../link/websocket/upgrade.js';
import { MemoryReservation } from '../mux/memory-reservation.js';
import type { Session } from '../mux/session.js';
import {
  OPERATOR_PATH,
  VERSION_HEADER,
  WIRE_VERSION,
  offersExtended,
} from '../protocol/handshake.js';
import { weightOf } from '../protocol/weight.js';
import { shuttingDown } from '../server/handshake-handler.js';
import type { SessionOwner } from '../server/resumption.js';
import type { ControlContext } from './context.js';
import type { Mount } from './http/http-router.js';
import { logIn } from './operator/login.js';
import type { Operator } from './operator/operator.js';
import type { AgentQuery } from './schemas.js';

/** The approximate memory of a stream on an operator's link, counted from when it opens. */
const STREAM_COST = 4096;
/** The approximate memory of a link without its connection, which it may outlive. */
const LINK_COST = 12 * 1024;
/** The largest input of the server's own commands. That input is only ever a filter. */
const MAX_OWN_INPUT = 64 * 1024;
const STUCK_CHECK = 1000;

async function* pagesOf(
  operator: Operator,
  session: Session,
  query?: AgentQuery,
): AsyncGenerator<KnownAgent[]> {
  const reservation = operator.reserveMemory();
  try {
    reservation.reserve(weightOf(query));
    const page = reservation.part();
    for (let after: string | null | undefined; after !== null;) {
      const { agents, next } = await operator.agents({ ...query, after });
      page(weightOf(agents));
      if (reservation.failure) throw reservation.failure;
      // A page that waits to be read can be freed only by closing the link.
      if (after === undefined) reservation.onEvict((error) => session.destroy(error));
      yield agents;
      after = next;
    }
  } finally {
    reservation.end();
  }
}

/**
 * Counts the memory of a link, with what is queued for a peer that does not read. Returns the
 * function to call after each read.
 */
function countBacklog(operator: Operator, session: Session): () => void {
  const { sender } = session;
  // The fixed cost is weighed against the link's streams together. Beside any one of them it would
  // be the largest, and the link would be closed in place of a stream.
  const link = new MemoryReservation(operator.route.budget.branch, LINK_COST);
  const reservation = operator.reserveMemory();
  const [owed, stuck] = [reservation.part(), reservation.part()];
  let sent = 0;
  // Bytes in flight count only when they are stuck. Otherwise, when memory runs out, a busy link
  // would be closed before any of its streams was reset.
  const timer = setInterval(() => {
    stuck(sender.bytesSent === sent ? sender.inFlight : 0);
    owed(sender.owed);
    sent = sender.bytesSent;
  }, STUCK_CHECK).unref();
  for (const each of [link, reservation]) each.onEvict((error) => session.destroy(error));
  void session.closed.then(() => {
    clearInterval(timer);
    link.end();
    reservation.end();
  });
  return () => owed(sender.owed);
}

/** The server's end of `connect()`. It logs an operator in, and then relays the link's streams. */
export class OperatorLinks implements Mount {
  readonly #control: ControlContext;
  readonly #endpoint: RelayEndpoint;

  constructor(control: ControlContext) {
    this.#control = control;
    this.#endpoint = new RelayEndpoint(control.server.settings);
  }

  wants(path: string): boolean {
    return path === OPERATOR_PATH;
  }

  async upgrade(upgrade: Upgrade): Promise<void> {
    const { resumptions } = this.#control.server;
    const resumes = resumptions.isAskedBy(upgrade);
    const operator = await logIn(this.#control, upgrade.request, 'link');
    if (!offersExtended(upgrade.request.headers)) {
      const message = `an operator's link needs the header ${VERSION_HEADER}: ${WIRE_VERSION}`;
      throw new BackdialError('INVALID_INPUT', message);
    }
    if (this.#control.draining) throw shuttingDown();
    const principal = JSON.stringify(['operator', operator.token.id]);
    if (resumes) return resumptions.resume(upgrade, { principal, address: operator.address });
    const endpoint = this.#endpoint;
    const session = resumptions.accept(
      endpoint.acceptor,
      upgrade,
      this.#ownerFor(operator, principal),
      operator.route.budget,
    );
    void session.closed.then(operator.onTokenInvalid((reason) => session.close(reason)));
    endpoint.serve(session, this.#handlers(operator, session));
  }

  drain(): Promise<unknown> {
    for (const session of this.#endpoint.sessions) session.drain(shutDown());
    return Promise.all(this.#endpoint.sessions.map(({ closed }) => closed));
  }

  destroy(): void {
    for (const session of this.#endpoint.sessions) session.destroy(shutDown());
  }

  /** Logs what happens to a resumable link, and keeps the operator's address current. */
  #ownerFor(operator: Operator, principal: string): SessionOwner {
    const { log } = this.#control;
    const token = operator.token.id;
    return {
      principal,
      suspended: () => log.info('operator suspended', { token }),
      endedWhileSuspended: () => log.info('operator disconnected', { token, suspended: true }),
      readmit: ({ address }, resume) => {
        resume();
        operator.address = address;
        log.info('operator resumed', { token, address });
        return Promise.resolve();
      },
    };
  }

  #handlers(operator: Operator, session: Session): RelayHandlers {
    const { limits } = operator.route;
    const own = new Responder(
      {
        commands: { agents: (query?: AgentQuery) => pagesOf(operator, session, query) },
        presentError: (error) => this.#control.present(error),
      },
      { ...limits, inputBytes: Math.min(limits.inputBytes, MAX_OWN_INPUT) },
      () => undefined,
    );
    return {
      route: operator.route,
      received: countBacklog(operator, session),
      answer: own.answer,
      onStream: (channel) => channel.reserve(STREAM_COST),
      beforeRelay(channel) {
        // A relayed stream gets its own reservation, so that it can be reset without its link.
        channel.reserve(-STREAM_COST);
        const reservation = operator.reserveMemory(STREAM_COST);
        channel.chargeTo(reservation);
        reservation.onEvict((error) => channel.reset(error));
        return !reservation.failure;
      },
    };
  }
}

function shutDown(): BackdialError {
  return new BackdialError('LINK_CLOSED', 'the server has shut down');
}
