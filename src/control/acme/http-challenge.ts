// Answers http-01 challenges, on the server's own port and on a plain HTTP port.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Limits } from '../../base/limits.js';
import { pathOf } from '../../protocol/http.js';
import { HttpListener } from '../../server/http-listener.js';
import type { Account } from './account.js';

const PATH = '/.well-known/acme-challenge/';

export function mayBeChallenge(request: IncomingMessage): boolean {
  return request.method === 'GET' && pathOf(request.url).startsWith(PATH);
}

/**
 * Answers a request for the pending challenge, and returns whether it was one. The Host header is
 * not checked, because a proxy may have replaced it.
 */
export async function answerChallenge(
  account: Account,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<boolean> {
  const challenge = mayBeChallenge(request) ? await account.currentChallenge() : undefined;
  if (challenge?.type !== 'http-01' || pathOf(request.url) !== PATH + challenge.token) return false;
  const headers = { 'content-type': 'application/octet-stream', 'cache-control': 'no-store' };
  response.writeHead(200, headers).end(challenge.keyAuthorization);
  return true;
}

/**
 * A plain HTTP server that answers challenges, and sends browsers to HTTPS. It serves nothing else,
 * so no token is ever accepted without TLS. `redirects` says which host names may be sent on.
 */
export function plainListener(
  account: Account,
  limits: Limits,
  report: (error: unknown) => void,
  redirects: (name: string) => boolean,
): HttpListener {
  const listener = new HttpListener(undefined, { ...limits, links: 0 }, report);
  const answer = async (request: IncomingMessage, response: ServerResponse): Promise<void> => {
    response.setHeader('connection', 'close');
    if (await answerChallenge(account, request, response)) return;
    const name = URL.parse(`http://${request.headers.host ?? ''}`)?.hostname ?? '';
    const target = request.url?.startsWith('/') && URL.parse(`https://${name}${request.url}`);
    if (target && redirects(name) && !mayBeChallenge(request)) {
      response.writeHead(308, { location: target.href }).end();
    } else response.writeHead(404, { 'content-type': 'text/plain' }).end('Not found.\n');
  };
  listener.http.on('request', (request, response) => void answer(request, response).catch(report));
  // The listener's own handler would leave an upgrade's socket open.
  listener.http.removeAllListeners('upgrade');
  return listener;
}
