import type { Deadline, WaitOptions } from '../base/deadline.js';
import { BackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { checkDuration, checkObject } from '../base/options.js';
import type { Channel } from '../mux/channel.js';
import type { Session } from '../mux/session.js';
import { type Preface, RAW_SERVICE, encodePreface, runsCommand } from '../protocol/preface.js';

/** An open stream to an agent, with its preface sent. */
export interface AgentChannel {
  channel: Channel;
  /** Whether the reply starts with a relay's answer, which says if it reached the agent. */
  relayed: boolean;
  /** Set for a service on a plain link, where the agent sends no record to say that it is ready. */
  ready?: true;
  /** Set once the agent has said that it reaches the service over TLS. */
  tls?: boolean;
}

/**
 * What every Dialer is built on: a way to open a stream to an agent, with a given preface. `wait`
 * is how many milliseconds to wait for an agent that is offline.
 */
export interface Route {
  readonly limits: Limits;
  open(
    id: string,
    preface: Preface,
    deadline: Deadline,
    wait: number,
  ): AgentChannel | Promise<AgentChannel>;
  /** Resolves once the agent has answered a ping. */
  ping(id: string, deadline: Deadline, wait: number): Promise<unknown>;
}

export interface CallOptions extends WaitOptions {
  /** Milliseconds to wait for an agent that is offline. The default is to fail at once. */
  wait?: number;
  /** @internal With no `timeout`, allows the time that the device declares for the command. */
  declaredTime?: boolean;
}

/**
 * The default deadline in milliseconds. A call's `wait` is added to it. The number is also written
 * in the help of `--timeout` (cli/operator/target.ts), control/api/command-routes.ts,
 * schema.graphql, docs/cli.md and docs/library.md, so change those too.
 */
export const DEFAULT_TIMEOUT = 30_000;

export function waitOf(options: CallOptions | undefined): number {
  if (options === undefined) return 0;
  checkObject('the options', options);
  return checkDuration('wait', options.wait ?? 0);
}

/** Opens a stream on an agent's own link. */
export function openOnLink(session: Session, preface: Preface, deadline: Deadline): AgentChannel {
  const { type, name } = preface;
  if (!session.extended && type !== 'raw') {
    if (type === 'service' && name === RAW_SERVICE) {
      return { channel: session.open(), relayed: false, ready: true };
    }
    const message = 'the agent has a plain link, which carries raw streams only';
    const remedy = `name the service "${RAW_SERVICE}", or use dial() or fetch() with no service`;
    throw new BackdialError('UNSUPPORTED', `${message}: ${remedy}`);
  }
  const channel = session.open();
  if (session.extended) {
    const timeout = runsCommand(type) ? deadline.remaining : undefined;
    const at = timeout === undefined ? undefined : session.clock.now;
    channel.write(encodePreface(preface, { timeout, at }));
  }
  return { channel, relayed: false };
}

/** Opens a stream and passes it to `use`. That happens in the same tick if `open` need not wait. */
export function withChannel(
  open: () => AgentChannel | Promise<AgentChannel>,
  use: (opened: AgentChannel) => void,
  fail: (error: unknown) => void,
): void {
  try {
    const opened = open();
    if (opened instanceof Promise) opened.then(use, fail);
    else use(opened);
  } catch (error) {
    fail(error);
  }
}
