// A call to one device over an operator link, which is used with --wait.
import type { Client } from '../../client/client.js';
import { type Output, show, showItems, withProgress } from './call-output.js';
import { type Waiting, inputOf, openLink } from './link.js';
import { MAY_HAVE_RUN, withLossWarning } from './outcome.js';

/** Waits for the server and the agent, runs a command, and prints its result or its stream. */
export async function callWaiting(id: string, call: Waiting & Output): Promise<void> {
  const { name, body, timeout, retries, signal } = call;
  let client: Client | undefined;
  try {
    const outcome = await withProgress(async () => {
      client = await openLink(call);
      const options = { wait: retries.left, timeout, signal, declaredTime: true };
      return client
        .dialer(id)
        .invoke(name, inputOf(body), options)
        .catch((error: unknown) => {
          throw withLossWarning(error, MAY_HAVE_RUN);
        });
    });
    await ('items' in outcome ? showItems(outcome.items, call) : show(outcome.value, call));
  } finally {
    await client?.close();
  }
}
