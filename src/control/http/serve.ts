// The two ways in which requests reach the router: from our own port, or from an application's server.
import type { IncomingMessage, Server as HttpServer, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import { pathOf, toOriginForm } from '../../protocol/http.js';
import { receiveUpgrades } from '../../server/attach.js';
import { declineUpgrade } from '../../server/decline-upgrade.js';
import { connectionEvent, interceptEvents } from '../../server/internals.js';
import type { TokenBudgets } from '../token-budgets.js';
import type { HttpRouter } from './http-router.js';
import { isBelow, removePrefix } from './prefix.js';

/** Node emits one of these for each request, depending on its Expect header. */
const REQUEST_EVENTS = ['request', 'checkContinue', 'checkExpectation'];

/** Some clients offer HTTP/2 or TLS with every request. Such a request is answered as usual. */
function offersOtherHttp({ headers }: IncomingMessage): boolean {
  return /(^|,)\s*(h2c?|tls|http)\b/i.test(headers.upgrade ?? '');
}

/** Gives the router everything that arrives at a server of our own. */
export function serveAll(http: HttpServer, router: HttpRouter, budgets: TokenBudgets): void {
  http.on(connectionEvent(http), (socket: Duplex) => budgets.connection(socket));
  http.on('request', (request, response) => router.request(request, response));
  http.on('checkContinue', (request, response) => {
    toOriginForm(request);
    router.checkContinue(request, response);
  });
  http.on('clientError', (cause, socket) => router.clientError(cause, socket));
  http.on('upgrade', (request, socket, head) => {
    if (offersOtherHttp(request)) declineUpgrade(http, { request, socket, head });
    else router.upgrade({ request, socket, head });
  });
}

/** The console's links are relative, so its address must end in a slash. */
function redirectToSlash(prefix: string, url: string, response: ServerResponse): void {
  // This is relative too, because a proxy may have removed a prefix of its own.
  const location = `.${prefix.slice(prefix.lastIndexOf('/'))}/${url.slice(prefix.length)}`;
  response.writeHead(308, { location, 'content-length': 0 }).end();
}

/**
 * Gives the router what arrives at an application's server below `prefix`, or for the host name of
 * a service. The application's
 * listeners never see those requests, so its body parsers and WebSocket servers cannot interfere.
 * Nothing else about the server changes. Returns a function that undoes this.
 */
export function serveBelow(
  prefix: string,
  host: HttpServer,
  router: HttpRouter,
  budgets: TokenBudgets,
): () => void {
  const strip = (request: IncomingMessage): void => {
    if (!router.mountOfHost(request)) removePrefix(prefix, request);
  };
  const takeRequest = (event: string, request: IncomingMessage, response: ServerResponse): void => {
    if (event === 'checkExpectation') response.writeHead(417).end();
    else if (pathOf(request.url) === prefix && !router.mountOfHost(request)) {
      redirectToSlash(prefix, request.url ?? '', response);
    } else {
      strip(request);
      if (event === 'checkContinue') router.checkContinue(request, response);
      else router.request(request, response);
    }
  };
  const takeUpgrade = (request: IncomingMessage, socket: Duplex, head: Buffer): void => {
    if (offersOtherHttp(request)) declineUpgrade(host, { request, socket, head });
    else {
      strip(request);
      router.upgrade({ request, socket, head });
    }
  };
  const stopIntercepting = interceptEvents(host, (event, args) => {
    if (event !== 'upgrade' && !REQUEST_EVENTS.includes(event)) return false;
    const request = args[0] as IncomingMessage;
    if (!isBelow(prefix, request) && !router.mountOfHost(request)) {
      // The connection may have served us before. It now works for the application, so we must not
      // close it to free memory. A pipelined request may still have one of ours ahead of it.
      const inUse = event === 'upgrade' || (args[1] as ServerResponse).socket !== null;
      if (inUse) budgets.release(request.socket);
      return false;
    }
    if (event === 'upgrade') takeUpgrade(request, args[1] as Duplex, args[2] as Buffer);
    else takeRequest(event, request, args[1] as ServerResponse);
    return true;
  });
  const stopReceiving = receiveUpgrades(host, (upgrade) => declineUpgrade(host, upgrade));
  return () => {
    stopIntercepting();
    stopReceiving();
  };
}
