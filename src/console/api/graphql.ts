import type { Api } from './api.js';
import type { Answer, Value } from './commands.js';
import { Failure, cutShort, firstError, type GraphqlErrors } from './failure.js';
import { linesOf } from './lines.js';

const EVENTS = 'text/event-stream';

export interface Operation {
  query: string;
  variables?: unknown;
}

/**
 * A result that has data is shown whole, including its errors. A result without data is a failure.
 */
function valueOf(text: string): Value {
  const json = JSON.parse(text) as GraphqlErrors & { data?: unknown };
  if (json.data) return { json };
  throw firstError(json) ?? new Failure({ message: 'the answer has no data' });
}

async function* itemsOf(response: Response): AsyncGenerator<Value> {
  for await (const lines of linesOf(response)) {
    for (const line of lines) {
      if (/^event: ?complete/.test(line)) return;
      if (line.startsWith('data:')) yield valueOf(line.slice('data:'.length));
    }
  }
  throw cutShort();
}

/**
 * Runs a GraphQL operation. The server answers a subscription with events, and others with JSON.
 */
export async function execute(
  api: Api,
  operation: Operation,
  signal: AbortSignal,
): Promise<Answer> {
  const sending = {
    body: JSON.stringify(operation),
    accept: `application/json, ${EVENTS}`,
    signal,
  };
  const response = await api.send('POST', 'graphql', sending);
  if (response.headers.get('content-type')?.startsWith(EVENTS)) return { items: itemsOf(response) };
  return { value: valueOf(await response.text().catch(() => Promise.reject(cutShort()))) };
}
