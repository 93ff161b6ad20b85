import { z } from 'zod';
import { bearerToken } from '../../protocol/handshake.js';
import { TICKET_PATH } from '../web/own-routes.js';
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
];
