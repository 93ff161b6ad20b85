import { GraphQLError, type GraphQLResolveInfo } from 'graphql';
import type { Limits } from '../../../base/limits.js';
import type { Description } from '../../../dialer/commands.js';
import type { MemoryReservation } from '../../../mux/memory-reservation.js';
import type { ControlContext } from '../../context.js';
import type { Operator } from '../../operator/operator.js';
import { coded, invalid, overLimit } from '../errors.js';
import type { Cost } from '../plan/cost.js';
import { Allowance } from './allowance.js';

/** About the memory that one unit of cost takes while an answer is made. */
const BYTES_PER_COST = 64;

export interface AnswerParts {
  control: ControlContext;
  operator: Operator;
  /** Counts what the operation holds. */
  reservation: MemoryReservation;
  /** Fires when the operation is cancelled. */
  signal: AbortSignal;
  cost: Cost;
}

/** The resolvers' context while one answer is made. Each event of a subscription has its own. */
export class Answer {
  readonly operator: Operator;
  readonly reservation: MemoryReservation;
  readonly signal: AbortSignal;
  readonly limits: Limits;
  readonly allowance: Allowance;
  /** Each device is asked once, however many fields want to know. */
  readonly descriptions = new Map<string, Promise<Description | undefined>>();
  readonly #control: ControlContext;
  readonly #under: Cost['under'];
  readonly #admit: ((size: number) => void) | undefined;
  #spent: number;
  #held = 0;

  /** `admit` hears how much memory the answer takes as it grows, and throws if that is too much. */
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

  /** Makes room for the fields, before any is resolved. */
  begin(): void {
    this.hold(this.#spent * BYTES_PER_COST);
  }

  /** Counts memory until the answer is whole. Throws if there is no room for it. */
  hold(bytes: number): void {
    this.#admit?.((this.#held += bytes));
  }

  /** The cost of what is selected under a field, for one item. */
  costUnder({ fieldNodes: [node] }: GraphQLResolveInfo): number {
    return (node && this.#under.get(node)) ?? 1;
  }

  /** Pays for a list, now that its length is known. The first item has been paid for. */
  payFor(length: number, info: GraphQLResolveInfo, remedy: string): void {
    const spent = this.#spent + Math.max(length - 1, 0) * this.costUnder(info);
    if (spent > this.limits.graphqlCost) {
      const what = `with these ${length} items the answer would cost ${spent}, which is over`;
      throw overLimit(what, this.limits, 'graphqlCost', `; ${remedy}`);
    }
    this.hold((spent - this.#spent) * BYTES_PER_COST);
    this.#spent = spent;
  }

  /** What to tell the operator of a field's error. Faults of our own are logged, and masked. */
  readonly present = (error: GraphQLError): GraphQLError => {
    const cause = error.originalError ?? error;
    if (cause instanceof GraphQLError && cause.nodes) return invalid(error);
    return coded(this.allowance.fit(this.#control.present(cause)), error);
  };
}
