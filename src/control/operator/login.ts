import type { IncomingMessage } from 'node:http';
import { shuttingDown } from '../../server/handshake-handler.js';
import type { Source } from '../audit.js';
import type { ControlContext } from '../context.js';
import { Operator } from './operator.js';

/**
 * Checks a request's token, and returns the operator that it stands for. From then on, the request
 * and its connection count against that token. `authorization` stands in for the header of that name.
 */
export async function logIn(
  control: ControlContext,
  request: IncomingMessage,
  via: Source['via'],
  authorization = request.headers.authorization,
): Promise<Operator> {
  if (control.draining) throw shuttingDown();
  // The limit on failed logins tells attempts apart by their headers, so put the token in the
  // headers.
  const attempt =
    authorization === request.headers.authorization
      ? request
      : (Object.create(request, {
          headers: { value: { ...request.headers, authorization } },
        }) as IncomingMessage);
  return control.server.admission.login(attempt, async ({ remoteAddress: address }) => {
    const token = await control.access.operator(authorization);
    control.budgets.assign(request.socket, token.id);
    return new Operator(control, { token, via, address });
  });
}
