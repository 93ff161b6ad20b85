import { z } from 'zod';
import { VERSION } from '../../base/version.js';
import { errorBody } from '../schemas.js';
import { type Endpoint, JSON_TYPE } from './endpoint.js';

const FAILURE = { default: { $ref: '#/components/responses/Failure' } };
const INPUT = { [JSON_TYPE]: { schema: {} }, 'application/octet-stream': {} };

function toSchema(type: z.ZodType): object {
  return { ...z.toJSONSchema(type), $schema: undefined };
}

function toContent(types: Record<string, z.ZodType>): object {
  const entries = Object.entries(types).map(([type, of]) => [type, { schema: toSchema(of) }]);
  return Object.fromEntries(entries) as object;
}

function pathParameters(path: string): object[] {
  const names = path.match(/(?<=\{)\w+/g) ?? [];
  return names.map((name) => ({ name, in: 'path', required: true, schema: { type: 'string' } }));
}

function toOperation(route: Endpoint, path: string): object {
  const { operationId, summary, query, body, status = 200, answers, open } = route;
  const asked = Object.entries<z.ZodType>(query?.shape ?? {});
  const content = body === 'input' ? INPUT : body && toContent({ [JSON_TYPE]: body });
  return {
    operationId,
    summary,
    security: open ? [] : undefined,
    parameters: [
      ...pathParameters(path),
      ...asked.map(([name, type]) => ({ name, in: 'query', schema: toSchema(type) })),
      ...Object.entries(route.headers ?? {}).map(([name, description]) => ({
        name,
        in: 'header',
        description,
        schema: { type: 'string' },
      })),
    ],
    requestBody: content && {
      required: body !== 'input' && !body?.safeParse(undefined).success,
      content,
    },
    responses: {
      [status]: {
        description: 'Success',
        content: status === 204 ? undefined : toContent(answers),
      },
      ...FAILURE,
    },
  };
}

/** Describes the gateway. It forwards any request, so it is not in the table of routes. */
function gatewayPath(): Record<string, object> {
  const path = '/v1/agents/{id}/http/{service}/{path}';
  const operations = ['get', 'head', 'post', 'put', 'patch', 'delete', 'options'].map((method) => [
    method,
    {
      operationId: `${method}ThroughGateway`,
      summary: 'Reach an HTTP service on a device. The path may hold slashes',
      responses: { '2XX': { description: "The service's own answer" }, ...FAILURE },
    },
  ]);
  return {
    [path]: { parameters: pathParameters(path), ...Object.fromEntries(operations) } as object,
  };
}

export function openApiDocument(routes: readonly Endpoint[]): object {
  const paths: Record<string, object> = {};
  for (const route of routes) {
    const path = route.path.replace(/:(\w+)/g, '{$1}');
    paths[path] = { ...paths[path], [route.method]: toOperation(route, path) };
  }
  const failure = toContent({ [JSON_TYPE]: z.object({ error: errorBody }) });
  return {
    openapi: '3.1.0',
    info: { title: 'backdial', version: VERSION, license: { name: 'MIT', identifier: 'MIT' } },
    // The URL is relative to this document, because a proxy may add a prefix that the server never
    // sees.
    servers: [{ url: '..' }],
    security: [{ token: [] }],
    paths: { ...paths, ...gatewayPath() },
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      responses: { Failure: { description: 'An error, under a fitting status', content: failure } },
    },
  };
}
