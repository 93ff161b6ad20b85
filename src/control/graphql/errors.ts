import { type ASTNode, GraphQLError, type SourceLocation } from 'graphql';
import { BackdialError, type ErrorBody } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { clip } from '../../base/text.js';

/** The longest error message. The messages of `graphql` quote the client's input at any length. */
const MAX_MESSAGE = 1000;
const MAX_LOCATIONS = 10;

const locations = new WeakMap<ASTNode, SourceLocation>();

/**
 * Moves a node's line and column from the node into a table. Otherwise `graphql` would compute them
 * for every node of every error, by scanning the query from its start.
 */
export function keepLocation(node: ASTNode): void {
  if (!node.loc) return;
  const { line, column } = node.loc.startToken;
  locations.set(node, { line, column });
  Object.assign(node, { loc: undefined });
}

/**
 * Builds a LIMIT_EXCEEDED error. The limit's value follows `what`, as in "the query is over 100".
 */
export function overLimit(
  what: string,
  limits: Limits,
  name: keyof Limits,
  rest = '',
): BackdialError {
  return new BackdialError('LIMIT_EXCEEDED', `${what} ${limits[name]}${rest} (limits.${name})`);
}

/** Gives a GraphQL error the message, code and details of ours, and its location in the query. */
export function coded(
  { message, code, details }: ErrorBody,
  error = new GraphQLError(message),
): GraphQLError {
  const found = error.nodes?.slice(0, MAX_LOCATIONS).flatMap((node) => locations.get(node) ?? []);
  return Object.assign(error, {
    message,
    locations: found?.length ? found : error.locations,
    extensions: details === undefined ? { code } : { code, details },
  });
}

/** Marks an error that `graphql` found in the request as INVALID_INPUT. */
export function invalid(error: GraphQLError): GraphQLError {
  return coded({ code: 'INVALID_INPUT', message: clip(error.message, MAX_MESSAGE) }, error);
}

/** Thrown when an operation ends with errors and no result. */
export class OperationFailure extends Error {
  readonly errors: readonly GraphQLError[];

  constructor(errors: readonly GraphQLError[]) {
    super(errors[0]?.message);
    this.errors = errors;
  }
}
