import { Responder } from '../agent/responder.js';
import { BackdialError, toBackdialError } from '../base/errors.js';
import type { KnownAgent } from '../dialer/agent-info.js';
import { relay } from '../dialer/relay.js';
import { Acceptor, type Upgrade } from '../link/websocket/acceptor.js';
import type { Channel } from '../mux/channel.js';
import type { Session } from '../mux/session.js';
import {
  OPERATOR_PATH,
  VERSION_HEADER,
  WIRE_VERSION,
  offersExtended,
} from '../protocol/handshake.js';
import { type PrefaceHandler, PrefaceReader } from '../protocol/preface.js';
import { weightOf } from '../protocol/weight.js';
import { shuttingDown } from '../server/handshake-handler.js';
import type { ControlContext } from './context.js';
import type { Mount } from './http/http-router.js';
import { logIn } from './operator/login.js';
import type { Operator } from './operator/operator.js';
import type { AgentQuery } from './schemas.js';

/** About what a stream costs on an operator's link, from the moment that it is opened. */
const STREAM_COST = 4096;
/** The input of the server's own commands, which is only ever a filter. */
const MAX_OWN_INPUT = 64 * 1024;
const STUCK_CHECK = 1000;

async function* pagesOf(
  operator: Operator,
  session: Session,
  query?: AgentQuery,
): AsyncGenerator<KnownAgent[]> {
  const reservation = operator.hold();
  try {
    reservation.reserve(weightOf(query));
    const page = reservation.part();
    for (let after: string | null | undefined; after !== null;) {
      const { agents, next } = await operator.agents({ ...query, after });
      page(weightOf(agents));
      if (reservation.failure) throw reservation.failure;
      // A page that waits for its reader can only be freed with the link.
      if (after === undefined) reservation.onShed((error) => session.destroy(error));
      yield agents;
      after = next;
    }
  } finally {
    reservation.end();
  }
}

/** Counts what waits for a peer that does not read, apart from the bytes that its streams count. */
function countBacklog(operator: Operator, session: Session, { socket }: Upgrade): void {
  const { sender } = session;
  const reservation = operator.hold();
  const [owed, stuck] = [reservation.part(), reservation.part()];
  let sent = 0;
  // What is in flight counts only once it is stuck, or a busy link would pay before its streams.
  const timer = setInterval(() => {
    stuck(sender.bytesSent === sent ? sender.inFlight : 0);
    owed(sender.owed);
    sent = sender.bytesSent;
  }, STUCK_CHECK).unref();
  reservation.onShed((error) => session.destroy(error));
  socket.on('data', () => owed(sender.owed));
  void session.closed.then(() => {
    clearInterval(timer);
    reservation.end();
  });
}

/** The server's end of `connect()`: it relays each stream, and answers for itself with no agent named. */
export class OperatorLinks implements Mount {
  readonly #control: ControlContext;
  readonly #acceptor: Acceptor;
  readonly #sessions = new Set<Session>();

  constructor(control: ControlContext) {
    this.#control = control;
    this.#acceptor = new Acceptor({ ...control.server.settings, extended: true });
  }

  wants(path: string): boolean {
    return path === OPERATOR_PATH;
  }

  async upgrade(upgrade: Upgrade): Promise<void> {
    const operator = await logIn(this.#control, upgrade.request, 'link');
    if (!offersExtended(upgrade.request.headers)) {
      const message = `an operator's link needs the header ${VERSION_HEADER}: ${WIRE_VERSION}`;
      throw new BackdialError('INVALID_INPUT', message);
    }
    if (this.#control.draining) throw shuttingDown();
    const session = this.#acceptor.accept(upgrade, operator.route.budget);
    if (!session) return;
    const { limits } = operator.route;
    const answer = this.#answerer(operator, session);
    const release = operator.onLapse((reason) => session.close(reason));
    this.#sessions.add(session);
    void session.closed.then(() => this.#sessions.delete(session)).then(release);
    const accept = (channel: Channel): void => {
      try {
        channel.reserve(STREAM_COST);
        channel.read(new PrefaceReader(channel, limits, answer));
      } catch (error) {
        channel.reset(toBackdialError(error));
      }
    };
    session.start({ channel: accept });
    countBacklog(operator, session, upgrade);
  }

  drain(): Promise<unknown> {
    for (const session of this.#sessions) session.drain(shutDown());
    return Promise.all([...this.#sessions].map(({ closed }) => closed));
  }

  destroy(): void {
    for (const session of this.#sessions) session.destroy(shutDown());
  }

  #answerer(operator: Operator, session: Session): PrefaceHandler {
    const { limits } = operator.route;
    const own = new Responder(
      {
        commands: { agents: (query?: AgentQuery) => pagesOf(operator, session, query) },
        presentError: (error) => this.#control.present(error),
      },
      { ...limits, inputBytes: Math.min(limits.inputBytes, MAX_OWN_INPUT) },
      () => undefined,
    );
    return (preface, channel) => {
      if (preface.agent === undefined) {
        own.answer(preface, channel);
        return;
      }
      // From here on the stream is counted by itself, so that it can fail by itself.
      channel.reserve(-STREAM_COST);
      const reservation = operator.hold(STREAM_COST);
      channel.chargeTo(reservation);
      reservation.onShed((error) => channel.reset(error));
      if (!reservation.failure) relay(operator.route, preface.agent, preface, channel);
    };
  }
}

function shutDown(): BackdialError {
  return new BackdialError('LINK_CLOSED', 'the server has shut down');
}
