import { BackdialError, hasCode } from '../../base/errors.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { type JsonLimits, parseJson } from '../../protocol/json.js';
import { readBody } from '../http/read-body.js';
import type { Call } from './endpoint.js';

const MAX_SETTINGS_BYTES = 1024 * 1024;
/** The media types that are parsed as JSON. They include the default types of curl and fetch. */
const READ_AS_JSON =
  /^\s*(|[\w-]+\/([\w.-]+\+)?json|text\/plain|application\/x-www-form-urlencoded)\s*(;|$)/i;
const BOM = Buffer.from('\ufeff');

function parse(body: Buffer, limits: JsonLimits, reservation: MemoryReservation): unknown {
  const start = body.subarray(0, BOM.length).equals(BOM) ? BOM.length : 0;
  return parseJson(body, limits, 'INVALID_INPUT', start, body.length, (weight) =>
    reservation.reserve(weight),
  );
}

/** Reads the JSON body of a request that changes something. The operator validates it later. */
export async function readSettings<T>(
  { request, reservation, operator }: Call<unknown>,
  limit = MAX_SETTINGS_BYTES,
  option?: string,
): Promise<T> {
  const body = await readBody(request, reservation, limit, option);
  return parse(body, operator.route.limits, reservation) as T;
}

/** Reads a command's input. The media type of the body decides whether it is JSON or bytes. */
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
