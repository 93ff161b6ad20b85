import type { IncomingMessage, ServerResponse } from 'node:http';
import { z } from 'zod';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import type { ControlContext } from '../context.js';
import type { Operator } from '../operator/operator.js';

export interface OpenCall {
  control: ControlContext;
  request: IncomingMessage;
  response: ServerResponse;
  reservation: MemoryReservation;
}

export interface Call<Query> extends OpenCall {
  operator: Operator;
  /** The decoded path parameters. One that the route does not have is an empty string. */
  params: { id: string; name: string; service: string };
  query: Query;
  /** Aborted when the client disconnects, or when the server needs this request's memory. */
  cancel: AbortController;
}

/** The description of a route in the OpenAPI document. */
export interface Signature {
  method: 'get' | 'post' | 'put' | 'patch' | 'delete';
  path: string;
  operationId: string;
  summary: string;
  query?: z.ZodObject;
  /** Optional request headers, each with its description. */
  headers?: Record<string, string>;
  /**
   * The schema of the request body. `input` means a command's input, which is any JSON or bytes.
   */
  body?: z.ZodType | 'input';
  /** The HTTP status on success. The default is 200. */
  status?: number;
  /** The schema of a successful response, for each media type. */
  answers: Record<string, z.ZodType>;
}

/**
 * A route and its handler. An `open` route needs no token. What `handle` returns is sent as JSON,
 * unless it has already sent a response.
 */
export type Endpoint<Query = unknown> = Signature &
  (
    | { open: true; handle(call: OpenCall): unknown }
    | { open?: false; handle(call: Call<Query>): unknown }
  );

/** Declares a route that needs a token, with its query typed. */
export function endpoint<Query extends z.ZodObject>(
  spec: Signature & { query?: Query; handle(call: Call<z.output<Query>>): unknown },
): Endpoint {
  return spec;
}

export const JSON_TYPE = 'application/json';
export const NDJSON_TYPE = 'application/x-ndjson';
export const SSE_TYPE = 'text/event-stream';

/** Describes a response that streams JSON values, as NDJSON or as server-sent events. */
export function lines(line: z.ZodType): Signature['answers'] {
  return { [NDJSON_TYPE]: line, [SSE_TYPE]: line };
}

/** Schemas for query parameters, whose values are strings and whose names may be repeated. */
export const param = {
  list: z.preprocess((value) => [value].flat(), z.array(z.string())).optional(),
  flag: z.stringbool().optional(),
  count: z.coerce.number('must be a whole number').int().min(1).optional(),
  milliseconds: z.coerce.number('must be a number of milliseconds, as in 5000').min(0).optional(),
};
