import { z } from 'zod';
import { outsideOf } from '../http/outside.js';
import { publicationInfo, publicationRequest } from '../publications/schemas.js';
import { readSettings } from './bodies.js';
import { type Endpoint, JSON_TYPE, endpoint } from './endpoint.js';

export const publicationRoutes: Endpoint[] = [
  endpoint({
    method: 'get',
    path: '/v1/publications',
    operationId: 'listPublications',
    summary: 'List the stored host names and ports that lead to services with no token',
    answers: { [JSON_TYPE]: z.object({ publications: z.array(publicationInfo) }) },
    handle: ({ operator }) => ({ publications: operator.publications() }),
  }),
  endpoint({
    method: 'post',
    path: '/v1/publications',
    operationId: 'createPublication',
    summary: 'Open a service to anyone, at a host name or on a port of every node',
    body: publicationRequest,
    status: 201,
    answers: { [JSON_TYPE]: publicationInfo },
    async handle(call) {
      const { host } = outsideOf(call.request, '', call.control.server.admission.proxies);
      return call.operator.publish(await readSettings(call), host);
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v1/publications/:id',
    operationId: 'removePublication',
    summary: 'Remove a publication, and end its connections',
    answers: { [JSON_TYPE]: publicationInfo },
    handle: ({ operator, params }) => operator.unpublish(params.id),
  }),
];
