import { BackdialError, hasCode } from '../../base/errors.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { type JsonLimits, parseJson } from '../../protocol/json.js';
import { readBody } from '../http/read-body.js';
import type { Call } from './endpoint.js';

const MAX_SETTINGS_BYTES = 1024 * 1024;
/** With JSON itself, the types that curl and fetch give a body when nobody names one. */
const READ_AS_JSON =
  /^\s*(|[\w-]+\/([\w.-]+\+)?json|text\/plain|application\/x-www-form-urlencoded)\s*(;|$)/i;
const BOM = Buffer.from('\ufeff');

function parse(body: Buffer, limits: JsonLimits, reservation: MemoryReservation): unknown {
  const start = body.subarray(0, BOM.length).equals(BOM) ? BOM.length : 0;
  return parseJson(body, limits, 'INVALID_INPUT', start, body.length, (weight) =>
    reservation.reserve(weight),
  );
}

/** The JSON of a request that changes something. The operation checks its shape. */
export async function readSettings<T>({
  request,
  reservation,
  operator,
}: Call<unknown>): Promise<T> {
  const body = await readBody(request, reservation, MAX_SETTINGS_BYTES);
  return parse(body, operator.route.limits, reservation) as T;
}

/** A command's input: nothing, JSON or bytes, by the body's media type. */
export async function readInput({
  request,
  reservation,
  operator,
}: Call<unknown>): Promise<unknown> {
  const { limits } = operator.route;
  const body = await readBody(request, reservation, limits.inputBytes, 'inputBytes');
  if (!READ_AS_JSON.test(request.headers['content-type'] ?? '')) return body;
  try {
    return parse(body, limits, reservation);
  } catch (error) {
    if (!hasCode(error, 'INVALID_INPUT')) throw error;
    const remedy = 'send JSON, or bytes as application/octet-stream';
    throw new BackdialError('INVALID_INPUT', `${error.message}; ${remedy}`);
  }
}
