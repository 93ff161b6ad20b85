import { z } from 'zod';
import { bearerToken } from '../../protocol/handshake.js';
import { type ShareRequest, shareRequest, tokenInfo } from '../schemas.js';
import { SHARE_PATH, TICKET_PATH } from '../web/own-routes.js';
import { readSettings } from './bodies.js';
import { type Endpoint, JSON_TYPE, endpoint } from './endpoint.js';

export const webRoutes: Endpoint[] = [
  endpoint({
    method: 'post',
    path: '/v1/agents/:id/services/:service/open',
    operationId: 'openService',
    summary: "Get a URL that signs one browser in to a device's web service",
    answers: { [JSON_TYPE]: z.object({ url: z.string(), expiresAt: z.iso.datetime() }) },
    handle: ({ control, operator, request, params: { id, service }, cancel }) =>
      operator.openService(id, service, cancel.signal, async () => {
        const url = new URL(TICKET_PATH, control.hosts.urlOf(id, service, request));
        const secret = bearerToken(request.headers.authorization) ?? '';
        const grant = { secret, agent: id, service };
        const issued = await control.signIns.issueTicket(grant, operator.token.id, url.hostname);
        return { url: `${url.href}?ticket=${issued.ticket}`, expiresAt: issued.expiresAt };
      }),
  }),
  endpoint({
    method: 'post',
    path: '/v1/agents/:id/services/:service/shares',
    operationId: 'shareService',
    summary: 'Create a link to a web service for someone who has no token. It is shown this once',
    body: shareRequest,
    status: 201,
    answers: { [JSON_TYPE]: tokenInfo.extend({ url: z.string() }) },
    async handle(call) {
      const { control, operator, request, params, cancel } = call;
      const { id, service } = params;
      // This throws if the server has no domain, so it comes before anything is stored.
      const url = new URL(SHARE_PATH, control.hosts.urlOf(id, service, request));
      const given = (await readSettings<ShareRequest | undefined>(call)) ?? {};
      const { token, ...share } = await operator.share(id, service, given, cancel.signal);
      return { ...share, url: `${url.href}?token=${token}` };
    },
  }),
];
