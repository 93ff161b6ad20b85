import type { Client } from '../../client/client.js';
import type { Outcome } from '../../dialer/invoke.js';
import { Progress } from '../terminal/progress.js';
import { type Output, describeWait, show } from './call-one.js';
import { type Waiting, inputOf, openLink } from './link.js';
import { MAY_HAVE_RUN, withDoubt } from './outcome.js';

export type WaitingCall = Waiting & Output;

function invoke(client: Client, id: string, call: WaitingCall): Promise<Outcome> {
  const { name, body, timeout, signal } = call;
  const options = { wait: call.retries.left, timeout, signal, declaredTime: true };
  return client.dialer(id).invoke(name, inputOf(body), options);
}

/** Runs a command on one agent, once it and the server are there, and prints what it gives. */
export async function callWaiting(id: string, call: WaitingCall): Promise<void> {
  const progress = new Progress(describeWait);
  let client: Client | undefined;
  try {
    client = await openLink(call);
    const outcome = await invoke(client, id, call).catch((error: unknown) => {
      throw withDoubt(error, MAY_HAVE_RUN);
    });
    progress.stop();
    if ('items' in outcome) for await (const item of outcome.items) await show(item, call, false);
    else await show(outcome.value, call);
  } finally {
    progress.stop();
    await client?.close();
  }
}
