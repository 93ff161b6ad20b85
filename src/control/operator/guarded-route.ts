import { createHash } from 'node:crypto';
import type { Deadline } from '../../base/deadline.js';
import { type BackdialError, hasCode, toBackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import type { AgentChannel, Route } from '../../dialer/route.js';
import { Budget } from '../../mux/budget.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import { type Preface, runsCommand } from '../../protocol/preface.js';
import { shuttingDown } from '../../server/handshake-handler.js';
import type { Source } from '../audit.js';
import type { ControlContext } from '../context.js';
import { explainUnknownId } from '../fleet/similar-id.js';
import type { TokenInfo } from '../schemas.js';
import { type Action, forbids } from '../tokens/permission.js';
import type { SlotHolder } from './device-slots.js';
import { OutcomeWatcher, rootOf } from './outcome.js';
import { ACTIONS, StreamRecorder } from './stream-recorder.js';

/** The approximate memory of a call or stream that is open or waiting for its device. */
const STREAM_COST = 8 * 1024;

const callerNames = new WeakMap<TokenInfo, string>();

/** An opaque name that lets a device tell tokens apart. It reveals nothing else about the token. */
function callerName(token: TokenInfo): string {
  let name = callerNames.get(token);
  if (name === undefined) {
    name = createHash('sha256').update(token.id).digest('hex').slice(0, 8);
    callerNames.set(token, name);
  }
  return name;
}

/** One stream's memory and its slot on the device. The stream is reset if either is taken away. */
class StreamResources implements SlotHolder {
  readonly tokenBudget: Budget;
  readonly reservation: MemoryReservation;
  agentChannel: AgentChannel | undefined;

  constructor(budget: Budget, weight: number, deadline: Deadline) {
    this.tokenBudget = budget.branch;
    this.reservation = new MemoryReservation(budget, weight);
    this.reservation.onEvict((error) =>
      this.agentChannel ? this.agentChannel.channel.reset(error) : deadline.abort(error),
    );
  }

  get sent(): boolean {
    return this.agentChannel !== undefined && this.agentChannel.channel.opening !== 'held';
  }

  evict(reason: BackdialError): void {
    this.reservation.evict(reason);
  }
}

/**
 * One operator's route to the devices. Every stream passes through here, whichever interface it
 * came from. It checks the operator's permission, and records the stream in the audit log and the
 * metrics. It closes the stream if the permission is lost.
 */
export class GuardedRoute implements Route {
  readonly limits: Limits;
  /**
   * The memory of this login, inside its token's budget. When memory is short, all its streams are
   * weighed together.
   */
  readonly budget: Budget;
  readonly #control: ControlContext;
  readonly #source: Source;

  constructor(control: ControlContext, source: Source) {
    this.limits = control.server.route.limits;
    this.budget = new Budget(Infinity, control.budgets.of(source.token.id));
    this.#control = control;
    this.#source = source;
  }

  /** Returns the error that forbids this action now, or undefined if it is allowed. */
  whyRefused(action: Action, id?: string, name?: string): BackdialError | undefined {
    const { access, fleet } = this.#control;
    const { token } = this.#source;
    const device = id === undefined ? undefined : { id, tags: fleet.tagsOf(id) };
    return access.whyInvalid(token) ?? forbids(token, action, device, name);
  }

  open(
    id: string,
    preface: Preface,
    deadline: Deadline,
    wait: number,
  ): AgentChannel | Promise<AgentChannel> {
    const recorder = new StreamRecorder(this.#control, this.#source, id, preface);
    const { type, name, operation, path } = preface;
    const weight = STREAM_COST + id.length + (name?.length ?? 0) + (path?.length ?? 0);
    const resources = new StreamResources(this.budget, weight, deadline);
    const { reservation } = resources;
    const fail = (cause: unknown): never => {
      const error = reservation.failure ?? cause;
      reservation.end();
      const refused = hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN', 'LIMIT_EXCEEDED');
      recorder.ended(rootOf(toBackdialError(error)).code, refused);
      throw explainUnknownId(error, this.#control.fleet, this.#source.token, id);
    };
    const check = (): BackdialError | undefined =>
      this.whyRefused(ACTIONS[type], id, type === 'raw' ? undefined : name);
    const watch = (agentChannel: AgentChannel): AgentChannel => {
      resources.agentChannel = agentChannel;
      agentChannel.channel.chargeTo(reservation);
      agentChannel.channel.observer = new OutcomeWatcher(agentChannel, preface, recorder);
      this.#watchPermission(id, agentChannel, check, recorder);
      // A UDP flow has no end that a stopping server could wait for.
      if (type === 'datagram') {
        recorder.releases.push(
          this.#control.onDrain(() => agentChannel.channel.reset(shuttingDown())),
        );
      }
      return agentChannel;
    };
    try {
      const refusal = check() ?? (this.#control.draining ? shuttingDown() : reservation.failure);
      if (refusal) throw refusal;
      const { route } = this.#control.server;
      const sent = {
        type,
        name,
        operation,
        path,
        stream: preface.stream,
        caller: callerName(this.#source.token),
      };
      // If another stream was evicted, ping first. The round trip gives the device time to end it.
      const opening = this.#enter(id, type, resources, recorder)
        ? route.ping(id, deadline, wait).then(() => route.open(id, sent, deadline, wait))
        : route.open(id, sent, deadline, wait);
      if (!(opening instanceof Promise)) return watch(opening);
      // Check again, because the permission may have been lost during the wait. No input has been
      // sent yet.
      return opening.then((late) => {
        const denied = check() ?? reservation.failure;
        if (!denied) return watch(late);
        late.channel.reset(denied);
        return fail(denied);
      }, fail);
    } catch (error) {
      return fail(error);
    }
  }

  async ping(id: string, deadline: Deadline, wait: number): Promise<unknown> {
    const refusal = this.whyRefused('read', id);
    if (refusal) throw refusal;
    const reservation = new MemoryReservation(this.budget, STREAM_COST + id.length);
    try {
      if (reservation.failure) throw reservation.failure;
      reservation.onEvict((error) => deadline.abort(error));
      return await this.#control.server.route.ping(id, deadline, wait);
    } catch (error) {
      throw (
        reservation.failure ?? explainUnknownId(error, this.#control.fleet, this.#source.token, id)
      );
    } finally {
      reservation.end();
    }
  }

  /** Takes a slot on the device, and returns whether another token's stream was evicted for it. */
  #enter(
    id: string,
    type: Preface['type'],
    resources: StreamResources,
    recorder: StreamRecorder,
  ): boolean {
    const { streams, commands } = this.#control.budgets;
    recorder.releases.push(() => {
      streams.leave(id, resources);
      commands.leave(id, resources);
    });
    const displaced = runsCommand(type) && commands.enter(id, resources);
    return streams.enter(id, resources) || displaced;
  }

  #watchPermission(
    id: string,
    agentChannel: AgentChannel,
    check: () => BackdialError | undefined,
    recorder: StreamRecorder,
  ): void {
    const { access, fleet } = this.#control;
    const { token } = this.#source;
    const recheck = (): void => {
      const reason = check();
      if (reason) agentChannel.channel.reset(reason);
    };
    recorder.releases.push(access.onTokenInvalid(token, recheck));
    if (token.tags?.length) recorder.releases.push(fleet.watchers.add(id, recheck));
  }
}
