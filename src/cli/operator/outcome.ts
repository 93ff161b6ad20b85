// Words for work whose answer never came. The user must know that it may have been done, because
// doing it a second time may do harm.
import { BackdialError, hasCode } from '../../base/errors.js';
import { NoLinkError } from '../../client/no-link.js';

export const MAY_HAVE_RUN = 'the command may have run';

/**
 * Adds `doubt` to a failure that leaves it unknown whether the work was done. Any other failure is
 * returned as it is.
 */
export function withDoubt<E>(error: E, doubt: string | undefined): E | BackdialError {
  if (!doubt || !hasCode(error, 'LINK_CLOSED', 'STREAM_RESET', 'TIMEOUT')) return error;
  if (error instanceof NoLinkError || error.message.includes(doubt)) return error;
  const { code, message, details } = error;
  return new BackdialError(code, `${message}; ${doubt}`, { cause: error, details });
}
