import {
  type ExecutionArgs,
  GraphQLError,
  type GraphQLSchema,
  type OperationDefinitionNode,
  OverlappingFieldsCanBeMergedRule,
  getOperationAST,
  getVariableValues,
  specifiedRules,
  validate,
} from 'graphql';
import { quote } from '../../../base/text.js';
import { weightOf } from '../../../protocol/weight.js';
import type { ControlContext } from '../../context.js';
import { coded, invalid } from '../errors.js';
import { loadSchema } from '../fields/schema.js';
import { type Cost, CostModel } from './cost.js';
import { readDocument } from './document.js';
import { checkRepeats, checkVariables } from './variables.js';

/** The longest operation id. It is limited because every answer repeats it. */
export const MAX_OPERATION_ID = 256;

const FEW_ERRORS = { maxErrors: 10 };

/** The standard rules, without one that takes quadratic time. `groupFields` makes that check. */
const RULES = specifiedRules.filter((rule) => rule !== OverlappingFieldsCanBeMergedRule);

/** A GraphQL request, on any transport. */
export interface Params {
  query: string;
  operationName?: string | null;
  variables?: Record<string, unknown> | null;
  extensions?: Record<string, unknown> | null;
}

/** An operation that is valid, and within the limits. */
export interface Plan {
  args: ExecutionArgs;
  operation: OperationDefinitionNode;
  cost: Cost;
  /** The approximate memory that the request and its document use. */
  weight: number;
}

export interface Refusal {
  errors: readonly GraphQLError[];
}

/** Validates a request and checks its cost. Every transport uses it. */
export class Planner {
  readonly #control: ControlContext;
  readonly #schema: GraphQLSchema = loadSchema();
  readonly #costs: CostModel;

  constructor(control: ControlContext) {
    this.#control = control;
    this.#costs = new CostModel(this.#schema, control.server.settings.limits);
  }

  plan(params: Params): Plan | Refusal {
    try {
      const plan = this.#plan(params);
      return 'errors' in plan ? { errors: plan.errors.map(invalid) } : plan;
    } catch (error) {
      return error instanceof GraphQLError ? { errors: [invalid(error)] } : this.refuse(error);
    }
  }

  refuse(failure: unknown): Refusal {
    return { errors: [coded(this.#control.present(failure))] };
  }

  #plan(params: Params): Plan | Refusal {
    const { query, operationName, variables: variableValues } = params;
    const { limits } = this.#control.server.settings;
    const schema = this.#schema;
    const { document, weight } = readDocument(query, limits);
    const errors = validate(schema, document, RULES, FEW_ERRORS);
    if (errors.length > 0) return { errors };
    // Some clients send an empty name for an operation that has none.
    const name = operationName === '' ? undefined : operationName;
    const operation = getOperationAST(document, name);
    if (!operation) {
      throw new GraphQLError(
        name
          ? `the query has no operation named ${quote(name)}`
          : 'the query has several operations; name one in operationName',
      );
    }
    const declared = operation.variableDefinitions ?? [];
    checkVariables(declared, variableValues ?? {}, limits);
    const values = getVariableValues(schema, declared, variableValues ?? {}, FEW_ERRORS);
    if (values.errors) return { errors: values.errors };
    checkRepeats(document, values.coerced, limits);
    const cost = this.#costs.measure({ document, operation, variables: values.coerced });
    const args = { schema, document, operationName: name, variableValues };
    // The request counts twice, because the libraries also keep it as text.
    return { args, operation, cost, weight: weight + 2 * weightOf(params) };
  }
}
