import { BackdialError } from '../base/errors.js';

/** The failure of work that found no link to the server. Nothing of it was sent. */
export class NoLinkError extends BackdialError {
  constructor(cause: BackdialError) {
    super('LINK_CLOSED', `there is no link to the server: ${cause.message}`, { cause });
  }
}
