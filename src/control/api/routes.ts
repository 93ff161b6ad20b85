import { z } from 'zod';
import { agentRoutes } from './agent-routes.js';
import { send } from './answers.js';
import { commandRoutes } from './command-routes.js';
import { type Endpoint, JSON_TYPE, endpoint } from './endpoint.js';
import { fileRoutes } from './file-routes.js';
import { jobRoutes } from './job-routes.js';
import { openApiDocument } from './openapi.js';
import { publicationRoutes } from './publication-routes.js';
import { tokenRoutes } from './token-routes.js';
import { webRoutes } from './web-routes.js';

const status = { [JSON_TYPE]: z.object({ status: z.literal('ok') }) };
let document: object | undefined;

/** Every route of the HTTP API. The router and the OpenAPI document are both made from this. */
export const ROUTES: readonly Endpoint[] = [
  {
    method: 'get',
    path: '/healthz',
    operationId: 'getHealth',
    summary: 'Say that the process is alive',
    open: true,
    answers: status,
    handle: () => ({ status: 'ok' }),
  },
  {
    method: 'get',
    path: '/readyz',
    operationId: 'getReadiness',
    summary: 'Say whether new work is taken: 503 while draining, or cut off from the store',
    open: true,
    answers: status,
    handle({ control: { unready } }) {
      if (unready) throw unready;
      return { status: 'ok' };
    },
  },
  {
    method: 'get',
    path: '/v1/openapi.json',
    operationId: 'getOpenApi',
    summary: 'Get this document',
    open: true,
    answers: { [JSON_TYPE]: z.looseObject({ openapi: z.string() }) },
    handle: () => (document ??= openApiDocument(ROUTES)),
  },
  endpoint({
    method: 'get',
    path: '/metrics',
    operationId: 'getMetrics',
    summary: "Get this server's metrics, for Prometheus",
    answers: { 'text/plain': z.string() },
    async handle({ control: { metrics }, operator, response }) {
      operator.require('metrics');
      send(response, 200, metrics.registry.contentType, await metrics.registry.metrics());
    },
  }),
  ...agentRoutes,
  ...commandRoutes,
  ...fileRoutes,
  ...jobRoutes,
  ...tokenRoutes,
  ...webRoutes,
  ...publicationRoutes,
];
