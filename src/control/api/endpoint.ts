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
  /** The parts of the path, decoded. Those that the route lacks are empty. */
  params: { id: string; name: string };
  query: Query;
  /** Aborted when the client leaves, or when the request holds more than the server can spare. */
  cancel: AbortController;
}

/** What the OpenAPI document says of a route. */
export interface Signature {
  method: 'get' | 'post' | 'patch' | 'delete';
  path: string;
  operationId: string;
  summary: string;
  query?: z.ZodObject;
  /** `input` is a command's: any JSON, or bytes. */
  body?: z.ZodType | 'input';
  /** The default is 200. */
  status?: number;
  /** The schema of each media type that a success may have. */
  answers: Record<string, z.ZodType>;
}

/** What `handle` gives is sent as JSON, unless it has answered by itself. */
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

/** The answers of a route that gives one JSON value a line, or an event. */
export function lines(line: z.ZodType): Signature['answers'] {
  return { [NDJSON_TYPE]: line, [SSE_TYPE]: line };
}

/** Values in a query string, where all is text and a name may be repeated. */
export const param = {
  list: z.preprocess((value) => [value].flat(), z.array(z.string())).optional(),
  flag: z.stringbool().optional(),
  count: z.coerce.number('must be a whole number').int().min(1).optional(),
  milliseconds: z.coerce.number('must be a number of milliseconds, as in 5000').min(0).optional(),
};
