import { Deadline } from '../base/deadline.js';
import { toBackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { type Preface, encodePreface } from '../link/preface.js';
import { READY, ROUTED, encodeRecord, refuse } from '../link/records.js';
import { splice } from '../link/splice.js';
import type { Channel } from '../mux/channel.js';
import type { Session } from '../mux/session.js';
import { confirm } from './reply.js';
import { type Leg, type Route, withLeg } from './route.js';

const VERDICT = encodeRecord(ROUTED);

/** Asks the relay at the far end of `session` for a stream to `agent`. It costs no round trip. */
export function openViaRelay(
  session: Session,
  agent: string,
  { type, name, stream, caller }: Preface,
  deadline: Deadline,
  wait = 0,
): Leg {
  const channel = session.open();
  const timeout = deadline.remaining;
  channel.write(
    encodePreface({
      type,
      name,
      timeout,
      stream: stream || undefined,
      caller,
      agent,
      // JSON cannot carry Infinity.
      wait: Math.min(wait, Number.MAX_SAFE_INTEGER) || undefined,
    }),
  );
  return { channel, relayed: true };
}

/** Waits for the relay's verdict. No input has been sent yet, so a failure is safe to retry. */
export async function routed(leg: Leg, limits: Limits, deadline: Deadline): Promise<Leg> {
  return { channel: await confirm(leg, 'routed', limits, deadline), relayed: false };
}

/** Resolves once the relay has heard from the agent. */
export async function pingViaRelay(
  session: Session,
  agent: string,
  limits: Limits,
  deadline: Deadline,
  wait = 0,
): Promise<void> {
  const leg = openViaRelay(session, agent, { type: 'ping' }, deadline, wait);
  (await routed(leg, limits, deadline)).channel.close();
}

/** The far end of `openViaRelay`: it gives a verdict, and joins the stream to the agent's. */
export function relay(route: Route, agent: string, preface: Preface, inbound: Channel): void {
  const { timeout, wait = 0 } = preface;
  const deadline = new Deadline('the wait for the agent', { timeout });
  const stopWaiting = (): void => {
    deadline.clear();
    inbound.observer = undefined;
  };
  const fail = (error: unknown): void => {
    stopWaiting();
    refuse(inbound, toBackdialError(error));
  };
  const join = (leg: Leg): void => {
    stopWaiting();
    // A leg through another relay brings that relay's verdict.
    if (!leg.relayed) inbound.write(VERDICT);
    if (leg.ready) inbound.write(encodeRecord(READY));
    leg.channel.caller = inbound.caller;
    splice(inbound, leg.channel);
  };
  const pong = (): void => {
    stopWaiting();
    inbound.write(VERDICT);
    inbound.close();
  };
  inbound.observer = { received: () => undefined, closed: () => deadline.abort() };
  if (preface.type === 'ping') route.ping(agent, deadline, wait).then(pong, fail);
  else withLeg(() => route.open(agent, preface, deadline, wait), join, fail);
}
