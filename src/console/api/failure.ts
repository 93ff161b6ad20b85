import type { ErrorBody } from './types.js';

/** An error to show to the user. It has a code if the server gave one. */
export class Failure extends Error {
  readonly code: ErrorBody['code'] | undefined;
  readonly details: unknown;

  constructor({ code, message, details }: Partial<ErrorBody>) {
    super(message);
    this.code = code;
    this.details = details;
  }
}

export function toFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  return new Failure({ message: error instanceof Error ? error.message : String(error) });
}

/** The error for a response that ended early, which must never be shown as complete. */
export function cutShort(): Failure {
  return new Failure({ message: 'the connection to the server was lost before the end' });
}

export interface GraphqlErrors {
  errors?: { message: string; extensions?: { code?: ErrorBody['code'] } }[];
}

/** The first error of a GraphQL answer, with the whole answer as its details. */
export function firstError(body: GraphqlErrors): Failure | undefined {
  const first = body.errors?.[0];
  return first && new Failure({ ...first.extensions, message: first.message, details: body });
}

/** Reads an error response, which may come from the HTTP API, from GraphQL or from a proxy. */
export async function failureOf(response: Response): Promise<Failure> {
  const json: unknown = await response.json().catch(() => null);
  const body = (json ?? {}) as GraphqlErrors & { error?: ErrorBody };
  if (body.error?.code) return new Failure(body.error);
  return (
    firstError(body) ??
    new Failure({ message: `the server, or a proxy before it, answered ${response.status}` })
  );
}
