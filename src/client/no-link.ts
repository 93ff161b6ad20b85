import { BackdialError } from '../base/errors.js';

/** The error for a request made while there is no link to the server. Nothing was sent. */
export class NoLinkError extends BackdialError {
  constructor(cause: BackdialError) {
    super('LINK_CLOSED', `there is no link to the server: ${cause.message}`, { cause });
  }
}
