import { within } from '../../base/deadline.js';
import { quote } from '../../base/text.js';
import type { Client } from '../../client/client.js';
import type { Outcome } from '../../dialer/invoke.js';
import { Progress } from '../terminal/progress.js';
import { type Output, describeWait, show } from './call-one.js';
import { type Waiting, inputOf, openLink } from './link.js';
import { MAY_HAVE_RUN, withDoubt } from './outcome.js';

export interface WaitingCall extends Waiting, Output {
  /** With no `timeout`, how long after the wait the command may take to answer or to stream. */
  allowance: number;
}

function invoke(client: Client, id: string, call: WaitingCall): Promise<Outcome> {
  const { name, body, timeout, signal, allowance } = call;
  const wait = call.patience.left;
  const limit = timeout === undefined ? wait + allowance : Infinity;
  return within(`the command ${quote(name)}`, undefined, limit, (deadline) =>
    deadline.race(client.dialer(id).invoke(name, inputOf(body), { wait, timeout, signal })),
  );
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
