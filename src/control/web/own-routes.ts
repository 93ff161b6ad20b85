// The routes below /.backdial/ on a service's origin, by which a browser signs in.
import { BackdialError, hasCode } from '../../base/errors.js';
import { pathOf } from '../../protocol/http.js';
import type { ControlContext } from '../context.js';
import { searchOf } from '../http/request-url.js';
import { Operator } from '../operator/operator.js';
import { sessionCookie } from './cookies.js';
import { DEAD_LINK, NO_SUCH_PAGE, OWN_HEADERS, sendPage } from './pages.js';
import type { Grant } from './sign-ins.js';
import { OWN_PATHS, type Visit } from './visit.js';

export const TICKET_PATH = `${OWN_PATHS}open`;
export const SHARE_PATH = `${OWN_PATHS}share`;

/** A route throws UNAUTHORIZED or FORBIDDEN to say that its link no longer works. */
type OwnRoute = (control: ControlContext, visit: Visit) => Promise<void>;

/**
 * Checks a grant, sets its cookie, and sends the browser to the root of the app. The destination is
 * fixed, so that no link can use the server to redirect elsewhere.
 */
export async function signIn(control: ControlContext, visit: Visit, grant: Grant): Promise<void> {
  const { response, hostname, outside } = visit;
  const { agent, service } = grant;
  if (control.hosts.hostnameOf(agent, service) !== hostname) {
    throw new BackdialError('FORBIDDEN', 'the link is for another host name');
  }
  const token = await control.signIns.tokenOf(grant);
  const source = { token, via: 'web', address: outside.address } as const;
  new Operator(control, source).require('dial', agent, service);
  const cookie = sessionCookie(await control.signIns.cookieFor(grant, hostname), outside.proto);
  control.audit.record(source, { action: 'sign-in', agent, name: service });
  response.writeHead(303, {
    ...OWN_HEADERS,
    'set-cookie': cookie,
    location: '/',
    'content-length': 0,
  });
  response.end();
}

async function redeemTicket(control: ControlContext, visit: Visit): Promise<void> {
  const ticket = searchOf(visit.request.url).get('ticket') ?? '';
  const grant = await control.signIns.redeem(ticket, visit.hostname);
  if (!grant) throw new BackdialError('UNAUTHORIZED', 'the ticket is used, expired or unknown');
  await signIn(control, visit, grant);
}

/** A share works until it ends, however often it is used. So a preview of the link does no harm. */
async function enterShare(control: ControlContext, visit: Visit): Promise<void> {
  const secret = searchOf(visit.request.url).get('token') ?? '';
  const { kind, agent, services: [service] = [] } = await control.access.browser(secret);
  if (kind !== 'share' || agent === undefined || service === undefined) {
    throw new BackdialError('FORBIDDEN', 'only a share may be used as a link');
  }
  await signIn(control, visit, { secret, agent, service });
}

/** The routes by method and path. */
const ROUTES = new Map<string, OwnRoute>([
  [`GET ${TICKET_PATH}`, redeemTicket],
  [`GET ${SHARE_PATH}`, enterShare],
  [`HEAD ${SHARE_PATH}`, enterShare],
]);

export async function answerOwnPath(control: ControlContext, visit: Visit): Promise<void> {
  const { request, response, upgrade } = visit;
  const route = ROUTES.get(`${request.method ?? ''} ${pathOf(request.url)}`);
  if (!route || upgrade) {
    sendPage(response, NO_SUCH_PAGE);
    return;
  }
  try {
    await control.server.admission.login(request, () => route(control, visit));
  } catch (error) {
    if (!hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN')) throw error;
    sendPage(response, DEAD_LINK);
  }
}
