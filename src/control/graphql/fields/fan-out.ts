import type { GraphQLResolveInfo } from 'graphql';
import type { BackdialError, ErrorBody } from '../../../base/errors.js';
import { mapIterator } from '../../../base/queue.js';
import { compareText } from '../../../base/text.js';
import { weightOf } from '../../../protocol/weight.js';
import { Allowance, sizeOf } from './allowance.js';
import type { Answer } from './answer.js';
import { type Checked, inputOf } from './arguments.js';
import { Result } from './result.js';

export interface Outcome {
  agent: string;
  ok: boolean;
  total: number;
  /** If this is an error, `graphql` reports it as the field's error. */
  result?: Result | BackdialError;
  error?: ErrorBody;
}

/** Returns each device's outcome. The calls start on the first read, and `return` cancels them. */
export function outcomesOf(
  given: Checked<'fanOut'>,
  { operator, reservation, signal }: Answer,
): AsyncIterableIterator<Outcome, undefined> {
  const { command, tags, timeout, wait, concurrency } = given;
  const options = { tags, timeout, wait, concurrency, signal };
  const input = inputOf(given);
  reservation.reserve(sizeOf(input));
  const { total, results } = operator.fanOut(command, input, options, reservation);
  return mapIterator(results, ({ id: agent, ok, result: value, contentType, error }) =>
    ok
      ? { agent, ok, total, result: new Result({ value, contentType }) }
      : { agent, ok, total, error },
  );
}

/** Waits for every device, and keeps only as many results as fit in one answer. */
export async function gather(
  given: Checked<'fanOut'>,
  answer: Answer,
  info: GraphQLResolveInfo,
): Promise<{ total: number; failed: number; outcomes: Outcome[] }> {
  const { total } = await answer.operator.agents({ tags: given.tags, limit: 1 });
  answer.payFor(total, info, 'nothing was called: ask for fewer fields, or use the subscription');
  const room = new Allowance(answer.limits);
  const outcomes: Outcome[] = [];
  for await (const outcome of outcomesOf(given, answer)) {
    const { result, error } = outcome;
    if (error) outcome.error = room.fit(error);
    if (result instanceof Result && !room.admits(result.size)) outcome.result = room.refusal;
    answer.reserveMemory(
      outcome.result instanceof Result ? outcome.result.weight : weightOf(outcome.error),
    );
    outcomes.push(outcome);
  }
  outcomes.sort((a, b) => compareText(a.agent, b.agent));
  return { total: outcomes.length, failed: outcomes.filter(({ ok }) => !ok).length, outcomes };
}
