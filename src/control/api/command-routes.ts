import { z } from 'zod';
import { Deadline } from '../../base/deadline.js';
import { quote } from '../../base/text.js';
import type { BroadcastResult } from '../../dialer/broadcast.js';
import type { Outcome, SingleResult } from '../../dialer/invoke.js';
import { DEFAULT_TIMEOUT } from '../../dialer/route.js';
import { errorBody } from '../schemas.js';
import { asField, send, sendLines } from './answers.js';
import { readInput } from './bodies.js';
import { type Call, type Endpoint, JSON_TYPE, endpoint, lines, param } from './endpoint.js';

/** Says whether the body is `json`, `bytes` or a `stream`, whatever its media type. */
const RESULT_HEADER = 'Backdial-Result';
/** Says how many result lines a fan-out will send. */
const TOTAL_HEADER = 'Backdial-Total';

const timing = z.strictObject({
  timeout: param.milliseconds.describe(
    'Milliseconds. The default is 30000; a stream has none. With the header `Backdial-Timeout: declared`, the default is the longer time that a device declares, up to an hour',
  ),
  wait: param.milliseconds.describe('Milliseconds to wait for a device that is offline'),
});
const value = { result: z.unknown().optional(), bytes: z.base64().optional() };

/**
 * Whether the command may run for the time that the device declares. This is a header because an
 * older server ignores an unknown header, but refuses an unknown query parameter.
 */
function allowsDeclaredTime({ request }: Call<unknown>): boolean {
  return request.headers['backdial-timeout'] === 'declared';
}

/** Runs the command. The default timeout applies only until it answers or starts to stream. */
async function invoke(call: Call<z.output<typeof timing>>): Promise<Outcome> {
  const { operator, params, query, cancel } = call;
  const input = await readInput(call);
  const declaredTime = allowsDeclaredTime(call);
  const defaultTimeout =
    query.timeout === undefined && !declaredTime ? DEFAULT_TIMEOUT + (query.wait ?? 0) : Infinity;
  const deadline = new Deadline(`the command ${quote(params.name)}`, { timeout: defaultTimeout });
  deadline.onExpiry((error) => cancel.abort(error));
  try {
    return await operator
      .dialer(params.id)
      .invoke(params.name, input, { ...query, declaredTime, signal: cancel.signal });
  } finally {
    deadline.clear();
  }
}

function sendResult({ response, reservation }: Call<unknown>, result: SingleResult): void {
  const { value, contentType = 'application/octet-stream' } = result;
  const isBytes = Buffer.isBuffer(value);
  const body = isBytes || value === undefined ? value : Buffer.from(JSON.stringify(value));
  // Check memory before sending, because a response that has started can only be cut off.
  reservation.set(body?.length ?? 0);
  if (reservation.failure) throw reservation.failure;
  response.setHeader(RESULT_HEADER, isBytes ? 'bytes' : 'json');
  if (body) send(response, 200, isBytes ? contentType : JSON_TYPE, body);
  else response.writeHead(204).end();
}

function toLine({ id, ok, result, contentType, error }: BroadcastResult): object {
  if (!ok) return { id, ok, error };
  return { id, ok, ...asField(result), ...(Buffer.isBuffer(result) && { contentType }) };
}

export const commandRoutes: Endpoint[] = [
  endpoint({
    method: 'post',
    path: '/v1/agents/:id/commands/:name',
    operationId: 'callCommand',
    summary: 'Run a command on one device. The body is the input, and the answer is the result',
    query: timing,
    body: 'input',
    answers: {
      [JSON_TYPE]: z.unknown(),
      ...lines(
        z.object({ ...value, error: errorBody.optional(), done: z.literal(true).optional() }),
      ),
      '*/*': z.string().meta({ format: 'binary' }),
    },
    async handle(call) {
      const outcome = await invoke(call);
      if ('value' in outcome) {
        sendResult(call, outcome);
        return;
      }
      call.response.setHeader(RESULT_HEADER, 'stream');
      await sendLines(call, outcome.items, asField, { done: true });
    },
  }),
  endpoint({
    method: 'post',
    path: '/v1/commands/:name',
    operationId: 'fanOutCommand',
    summary: 'Run a command on every known device that has the tags. Each gets one line',
    query: timing.extend({ tag: param.list, concurrency: param.count }),
    body: 'input',
    answers: lines(
      z.object({
        id: z.string(),
        ok: z.boolean(),
        ...value,
        contentType: z.string().optional().describe('Of `bytes`, if the command declares one'),
        error: errorBody.optional(),
      }),
    ),
    async handle(call) {
      const { tag: tags, ...given } = call.query;
      const options = { ...given, declaredTime: allowsDeclaredTime(call) };
      const input = await readInput(call);
      const { operator, params, response, reservation } = call;
      const { total, results } = operator.fanOut(
        params.name,
        input,
        { tags, ...options },
        reservation,
      );
      response.setHeader(TOTAL_HEADER, total);
      await sendLines(call, results, toLine);
    },
  }),
];
