// Warnings for a request whose response never arrived. The user must know that it may have been
// carried out, because repeating it could do harm.
import { BackdialError, hasCode } from '../../base/errors.js';
import { NoLinkError } from '../../client/no-link.js';

export const MAY_HAVE_RUN = 'the command may have run';

/**
 * Adds `lossWarning` to an error after which it is unknown whether the request was carried out. Any
 * other error is returned unchanged.
 */
export function withLossWarning<E>(error: E, lossWarning: string | undefined): E | BackdialError {
  if (!lossWarning || !hasCode(error, 'LINK_CLOSED', 'STREAM_RESET', 'TIMEOUT')) return error;
  if (error instanceof NoLinkError || error.message.includes(lossWarning)) return error;
  const { code, message, details } = error;
  return new BackdialError(code, `${message}; ${lossWarning}`, { cause: error, details });
}
