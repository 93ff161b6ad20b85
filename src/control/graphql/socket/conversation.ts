import type { ExecutionArgs, GraphQLError } from 'graphql';
import { type Message, MessageType, type SubscribePayload, makeServer } from 'graphql-ws';
import { BackdialError } from '../../../base/errors.js';
import { shuttingDown } from '../../../server/handshake-handler.js';
import type { ControlContext } from '../../context.js';
import type { Operator } from '../../operator/operator.js';
import { OperationFailure, overLimit } from '../errors.js';
import { Operation } from '../operation.js';
import type { Planner } from '../plan/planner.js';
import type { SocketWriter } from './socket-writer.js';

export interface ConversationParts {
  control: ControlContext;
  planner: Planner;
  writer: SocketWriter;
  /**
   * Logs in with the payload of connection_init. Resolves with undefined if the socket has closed.
   */
  login(params: Readonly<Record<string, unknown>> | undefined): Promise<Operator | undefined>;
  fail(error: unknown, code?: number): void;
}

/** Runs the operations of one WebSocket, using graphql-ws. */
export class Conversation {
  /** Cancels every operation. */
  readonly end: () => void;
  readonly #parts: ConversationParts;
  /**
   * The running operations by id. Each promise settles when graphql-ws has sent the operation's
   * last message and released its id.
   */
  readonly #running = new Map<string, Promise<void>>();
  #deliver!: (text: string) => Promise<void>;
  #operator: Operator | undefined;

  constructor(parts: ConversationParts) {
    this.#parts = parts;
    const { writer } = parts;
    const run = ({ contextValue }: ExecutionArgs): Operation => contextValue as Operation;
    const server = makeServer({
      // GraphqlSocket has its own login timeout, which also covers the check of the token.
      connectionInitWaitTimeout: Infinity,
      onConnect: async ({ connectionParams }) =>
        !!(this.#operator = await parts.login(connectionParams)),
      onSubscribe: (_context, _id, payload) => this.#prepare(payload),
      execute: run,
      subscribe: run,
      onError(_context, _id, _payload, errors) {
        const cause = errors[0]?.originalError;
        return (cause instanceof OperationFailure ? cause.errors : errors).map((e) => e.toJSON());
      },
    });
    const closed = server.opened(
      {
        protocol: 'graphql-transport-ws',
        send: (text) => writer.send(text),
        close: (code, reason = '') => parts.fail(new BackdialError('PROTOCOL_ERROR', reason), code),
        onMessage: (deliver) => (this.#deliver = deliver),
        onPing(payload) {
          writer.reply('message', () => writer.send(JSON.stringify({ type: 'pong', payload })));
        },
      },
      undefined,
    );
    this.end = () => void closed();
  }

  /** Handles one message. Resolves when the next message may be handled. */
  async take(message: Message): Promise<void> {
    const text = JSON.stringify(message);
    if (message.type === MessageType.Subscribe) {
      // Wait while the client is not reading. Even a refusal would add to its unsent data.
      const { writer } = this.#parts;
      await writer.throttle.pace();
      if (writer.open) this.#start(message.id, text);
      return;
    }
    await this.#deliver(text);
    // Wait for the operation to end. Otherwise graphql-ws would confuse its end with that of a new
    // operation with the same id.
    if (message.type === MessageType.Complete) await this.#running.get(message.id);
  }

  /** Resolves once the operations that are running now have ended. */
  async idle(): Promise<void> {
    await Promise.all(this.#running.values());
  }

  #start(id: string, text: string): void {
    const ended = this.#deliver(text)
      .catch((error: unknown) => this.#parts.fail(error))
      .finally(() => this.#running.delete(id));
    this.#running.set(id, ended);
  }

  #prepare(payload: SubscribePayload): ExecutionArgs | readonly GraphQLError[] {
    const { control, planner, writer } = this.#parts;
    const operator = this.#operator as Operator;
    const refusal = this.#whyRefused(operator);
    const plan = refusal ? planner.refuse(refusal) : planner.plan(payload);
    if ('errors' in plan) return plan.errors;
    return { ...plan.args, contextValue: new Operation(plan, control, operator, writer.throttle) };
  }

  #whyRefused({ route }: Operator): BackdialError | undefined {
    if (this.#parts.control.draining) return shuttingDown();
    if (this.#running.size < route.limits.graphqlOperations) return route.whyRefused('read');
    return overLimit('the socket already has', route.limits, 'graphqlOperations', ' operations');
  }
}
