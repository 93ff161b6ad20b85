/** Every code that a {@link BackdialError} can carry. docs/errors.md explains each. */
export const ERROR_CODES = [
  'ABORTED',
  'AGENT_OFFLINE',
  'COMMAND_FAILED',
  'CONFLICT',
  'CONNECT_FAILED',
  'FORBIDDEN',
  'INTERNAL',
  'INVALID_INPUT',
  'INVALID_OPTION',
  'LIMIT_EXCEEDED',
  'LINK_CLOSED',
  'LISTEN_FAILED',
  'NOT_FOUND',
  'PROTOCOL_ERROR',
  'REPLACED',
  'SERVICE_UNREACHABLE',
  'STREAM_RESET',
  'TIMEOUT',
  'UNAUTHORIZED',
  'UNAVAILABLE',
  'UNKNOWN_COMMAND',
  'UNKNOWN_SERVICE',
  'UNSUPPORTED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

export interface ErrorExtras {
  cause?: unknown;
  /** JSON data that travels with the error. */
  details?: unknown;
}

/** An error as it appears on the wire and in the HTTP API. */
export interface ErrorBody {
  code: ErrorCode;
  message: string;
  details?: unknown;
}

/** The class of all backdial errors. Programs should test `code`, since messages are for people. */
export class BackdialError extends Error {
  override name = 'BackdialError';
  readonly code: ErrorCode;
  declare readonly details?: unknown;

  constructor(code: ErrorCode, message: string, { cause, details }: ErrorExtras = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    if (details !== undefined) this.details = details;
  }

  toJSON(): ErrorBody {
    const { code, message, details } = this;
    return details === undefined ? { code, message } : { code, message, details };
  }
}

/** Thrown by a handler to fail with a message and details that the caller may see. */
export class CommandError extends BackdialError {
  override name = 'CommandError';

  constructor(message: string, extras?: ErrorExtras) {
    super('COMMAND_FAILED', message, extras);
  }
}

export function isErrorCode(value: unknown): value is ErrorCode {
  return ERROR_CODES.includes(value as ErrorCode);
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is BackdialError {
  return error instanceof BackdialError && codes.includes(error.code);
}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of one of Node's own errors, such as ECONNREFUSED. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/**
 * Returns a BackdialError unchanged. Any other error becomes the `cause` of an INTERNAL error, so
 * that its text is not shown to a peer.
 */
export function toBackdialError(error: unknown): BackdialError {
  if (error instanceof BackdialError) return error;
  return new BackdialError('INTERNAL', 'internal error', { cause: error });
}

/** Rebuilds an error that a peer sent. A code outside `trusted` becomes `fallback`. */
export function errorFromBody(
  body: unknown,
  fallback: ErrorCode,
  trusted: readonly ErrorCode[] = ERROR_CODES,
): BackdialError {
  const { code, message, details } = (body ?? {}) as Record<string, unknown>;
  const known = isErrorCode(code) && trusted.includes(code) ? code : fallback;
  const text = typeof message === 'string' ? message : 'the peer gave no reason';
  return known === 'COMMAND_FAILED'
    ? new CommandError(text, { details })
    : new BackdialError(known, text, { details });
}
