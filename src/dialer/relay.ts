import { Deadline } from '../base/deadline.js';
import { toBackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import type { Channel } from '../mux/channel.js';
import type { ChannelReader } from '../mux/inflow.js';
import type { Session } from '../mux/session.js';
import { splice } from '../mux/splice.js';
import { type Preface, encodePreface, runsCommand } from '../protocol/preface.js';
import { READY, ROUTED, encodeRecord, refuse } from '../protocol/records.js';
import { LateInputGuard } from './late-input.js';
import { confirm } from './reply.js';
import { type AgentChannel, type Route, withChannel } from './route.js';

const ROUTED_RECORD = encodeRecord(ROUTED);

/** Asks the relay at the far end of `session` for a stream to `agent`. It costs no round trip. */
export function openViaRelay(
  session: Session,
  agent: string,
  preface: Preface,
  deadline: Deadline,
  wait = 0,
): AgentChannel {
  const channel = session.open();
  const timeout = deadline.remaining;
  // JSON cannot carry Infinity.
  const finiteWait = Math.min(wait, Number.MAX_SAFE_INTEGER) || undefined;
  const at = runsCommand(preface.type) && timeout !== undefined ? session.clock.now : undefined;
  channel.write(encodePreface(preface, { timeout, agent, wait: finiteWait, at }));
  return { channel, relayed: true };
}

/** Waits until the relay has reached the agent. No input is sent yet, so a retry is safe. */
export async function routed(
  opened: AgentChannel,
  limits: Limits,
  deadline: Deadline,
): Promise<AgentChannel> {
  return { channel: await confirm(opened, 'routed', limits, deadline), relayed: false };
}

/** Resolves once the relay has heard from the agent. */
export async function pingViaRelay(
  session: Session,
  agent: string,
  limits: Limits,
  deadline: Deadline,
  wait = 0,
): Promise<void> {
  const opened = openViaRelay(session, agent, { type: 'ping' }, deadline, wait);
  (await routed(opened, limits, deadline)).channel.close();
}

/**
 * The relay's end of `openViaRelay`. It opens a stream to the agent, tells the caller whether that
 * worked, and joins the two streams.
 */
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
  const join = (opened: AgentChannel): void => {
    stopWaiting();
    // If the stream goes through a second relay, that relay sends the ROUTED record.
    if (!opened.relayed) inbound.write(ROUTED_RECORD);
    if (opened.ready) inbound.write(encodeRecord(READY));
    opened.channel.caller = inbound.caller;
    const guard = (next: ChannelReader): ChannelReader =>
      new LateInputGuard(inbound, preface.at, next);
    splice(inbound, opened.channel, runsCommand(preface.type) ? guard : undefined);
  };
  const pong = (): void => {
    stopWaiting();
    inbound.write(ROUTED_RECORD);
    inbound.close();
  };
  inbound.observer = { received: () => undefined, closed: () => deadline.abort() };
  if (preface.type === 'ping') route.ping(agent, deadline, wait).then(pong, fail);
  else withChannel(() => route.open(agent, preface, deadline, wait), join, fail);
}
