import {
  type ExecutionResult,
  type GraphQLError,
  type GraphQLFieldResolver,
  type GraphQLResolveInfo,
  OperationTypeNode,
  createSourceEventStream,
  execute,
  locatedError,
} from 'graphql';
import { Deadline } from '../../base/deadline.js';
import { BackdialError } from '../../base/errors.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { jsonSize } from '../../protocol/weight.js';
import type { ControlContext } from '../context.js';
import type { Operator } from '../operator/operator.js';
import { OperationFailure } from './errors.js';
import { Answer, type AnswerParts } from './fields/answer.js';
import { type Resolver, SOURCES } from './fields/resolvers.js';
import type { Plan, Refusal } from './plan/planner.js';
import type { WriteThrottle } from './write-throttle.js';

/** The result of planning a request: an operation to run, or the errors to send. */
export type Work = Operation | Refusal;

type Step = IteratorResult<ExecutionResult, undefined>;

const DONE = { done: true, value: undefined } as const;

/** The approximate memory that a running operation uses. */
const OPERATION_COST = 16 * 1024;
/** How many copies of an answer exist while a transport serializes it. */
const ANSWER_COPIES = 3;

/**
 * A running operation, as an iterator of its answers. A query or mutation has one answer, and a
 * subscription has one for each event. It starts on the first read, and takes an event only when
 * the connection can accept more data. `return` cancels it at once, on the devices too. If it
 * fails, `next` throws an OperationFailure. Its memory counts against its token until the iterator
 * ends or `return` is called.
 */
export class Operation implements AsyncIterableIterator<ExecutionResult, undefined> {
  readonly #plan: Plan;
  readonly #throttle: WriteThrottle;
  readonly #parts: AnswerParts;
  readonly #cancel = new AbortController();
  readonly #deadline = new Deadline('the operation', { signal: this.#cancel.signal });
  readonly #release: () => void;
  readonly #reservation: MemoryReservation;
  /** Sets the memory that is counted for the answer being built or sent. */
  readonly #weighAnswer: (size: number) => void;
  #field: GraphQLResolveInfo | undefined;
  #events: AsyncIterator<unknown> | undefined;
  #over = false;

  constructor(plan: Plan, control: ControlContext, operator: Operator, throttle: WriteThrottle) {
    this.#plan = plan;
    this.#throttle = throttle;
    const reservation = (this.#reservation = operator.reserveMemory(OPERATION_COST + plan.weight));
    this.#weighAnswer = reservation.part();
    this.#parts = { control, operator, reservation, signal: this.#cancel.signal, cost: plan.cost };
    this.#release = operator.onTokenInvalid((reason) => this.stop(reason));
    reservation.onEvict((error) => {
      throttle.noteShortage();
      this.stop(error);
    });
  }

  async next(): Promise<Step> {
    this.#weighAnswer(0);
    try {
      const step = this.#over ? DONE : await this.#deadline.race(this.#step());
      if (step.done) this.#end();
      return step;
    } catch (error) {
      const wasOver = this.#over;
      this.#end();
      if (wasOver) return DONE;
      throw this.#failure(error);
    }
  }

  return(): Promise<Step> {
    this.#over = true;
    this.#reservation.end();
    this.stop();
    return Promise.resolve(DONE);
  }

  /** Aborts the operation. The iterator then fails with `reason`. */
  stop(reason?: BackdialError): void {
    this.#release();
    this.#cancel.abort(reason);
    void this.#events?.return?.();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async #step(): Promise<Step> {
    if (this.#deadline.error) throw this.#deadline.error;
    if (this.#plan.operation.operation !== OperationTypeNode.SUBSCRIPTION) {
      const value = await this.#answer();
      if (!this.#cancel.signal.aborted) this.#finish();
      return { value };
    }
    if (this.#events) await this.#throttle.pace(this.#cancel.signal);
    const event = await (this.#events ?? (await this.#subscribe())).next();
    return event.done ? DONE : { value: await this.#answer(event.value) };
  }

  async #answer(rootValue?: unknown): Promise<ExecutionResult> {
    const answer = new Answer(this.#parts, (size) => this.#admit(size));
    answer.begin();
    const { data, errors } = await execute({ ...this.#plan.args, rootValue, contextValue: answer });
    const result = errors ? { data, errors: errors.map(answer.present) } : { data };
    // Aliases can repeat one string many times, so the text may be far larger than the values.
    this.#admit(ANSWER_COPIES * jsonSize(result, answer.limits.serverBufferBytes / ANSWER_COPIES));
    return result;
  }

  #admit(size: number): void {
    this.#weighAnswer(size);
    if (this.#reservation.failure) throw this.#reservation.failure;
  }

  async #subscribe(): Promise<AsyncIterator<unknown>> {
    const open: Resolver = (root, given, answer, info) => {
      this.#field = info;
      return SOURCES[info.fieldName]?.(root, given, answer, info);
    };
    const source = await createSourceEventStream({
      ...this.#plan.args,
      contextValue: new Answer(this.#parts),
      subscribeFieldResolver: open as GraphQLFieldResolver<unknown, unknown>,
    }).catch((cause: unknown) => {
      // `graphql` returns a field's errors in the result. It throws only if directives skip every
      // field.
      const message = 'a subscription needs one field that is not skipped';
      throw new BackdialError('INVALID_INPUT', message, { cause });
    });
    if (!(Symbol.asyncIterator in source)) throw source.errors?.[0] as GraphQLError;
    this.#events = source[Symbol.asyncIterator]();
    if (this.#cancel.signal.aborted) void this.#events.return?.();
    return this.#events;
  }

  #failure(error: unknown): OperationFailure {
    const field = this.#field;
    const located = locatedError(error, field?.fieldNodes, field && [field.path.key]);
    return new OperationFailure([new Answer(this.#parts).present(located)]);
  }

  #end(): void {
    this.#reservation.end();
    this.#finish();
  }

  #finish(): void {
    this.#over = true;
    this.#release();
    void this.#events?.return?.();
  }
}
