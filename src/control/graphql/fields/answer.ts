import { GraphQLError, type GraphQLResolveInfo } from 'graphql';
import type { Limits } from '../../../base/limits.js';
import type { Description } from '../../../dialer/commands.js';
import type { MemoryReservation } from '../../../mux/memory-reservation.js';
import type { ControlContext } from '../../context.js';
import type { Operator } from '../../operator/operator.js';
import { coded, invalid, overLimit } from '../errors.js';
import type { Cost } from '../plan/cost.js';
import { Allowance } from './allowance.js';

/** The approximate memory that one unit of cost uses while an answer is built. */
const BYTES_PER_COST = 64;

export interface AnswerParts {
  control: ControlContext;
  operator: Operator;
  /** Counts the operation's memory. */
  reservation: MemoryReservation;
  /** Fires when the operation is cancelled. */
  signal: AbortSignal;
  cost: Cost;
}

/** The context of the resolvers for one answer. Each event of a subscription gets a new one. */
export class Answer {
  readonly operator: Operator;
  readonly reservation: MemoryReservation;
  readonly signal: AbortSignal;
  readonly limits: Limits;
  readonly allowance: Allowance;
  /** Caches each device's commands and services, so that it is asked once for all fields. */
  readonly descriptions = new Map<string, Promise<Description | undefined>>();
  readonly #control: ControlContext;
  readonly #under: Cost['under'];
  readonly #admit: ((size: number) => void) | undefined;
  #spent: number;
  #reserved = 0;

  /**
   * `admit` is called with the answer's total memory as it grows, and throws if that is too much.
   */
  constructor(
    { control, operator, reservation, signal, cost }: AnswerParts,
    admit?: (size: number) => void,
  ) {
    this.operator = operator;
    this.reservation = reservation;
    this.#admit = admit;
    this.signal = signal;
    this.limits = operator.route.limits;
    this.allowance = new Allowance(this.limits);
    this.#control = control;
    this.#under = cost.under;
    this.#spent = cost.total;
  }

  /** Reserves memory for the fields, before any of them is resolved. */
  begin(): void {
    this.reserveMemory(this.#spent * BYTES_PER_COST);
  }

  /** Reserves more memory until the answer is complete. Throws if there is not enough. */
  reserveMemory(bytes: number): void {
    this.#admit?.((this.#reserved += bytes));
  }

  /** The cost of a field's selection for one list item. */
  costUnder({ fieldNodes: [node] }: GraphQLResolveInfo): number {
    return (node && this.#under.get(node)) ?? 1;
  }

  /** Adds the cost of a list when its length is known. The plan already counted the first item. */
  payFor(length: number, info: GraphQLResolveInfo, remedy: string): void {
    const spent = this.#spent + Math.max(length - 1, 0) * this.costUnder(info);
    if (spent > this.limits.graphqlCost) {
      const what = `with these ${length} items the answer would cost ${spent}, which is over`;
      throw overLimit(what, this.limits, 'graphqlCost', `; ${remedy}`);
    }
    this.reserveMemory((spent - this.#spent) * BYTES_PER_COST);
    this.#spent = spent;
  }

  /**
   * Converts a field's error for the operator. An internal error is logged, and its text is hidden.
   */
  readonly present = (error: GraphQLError): GraphQLError => {
    const cause = error.originalError ?? error;
    if (cause instanceof GraphQLError && cause.nodes) return invalid(error);
    return coded(this.allowance.fit(this.#control.present(cause)), error);
  };
}
