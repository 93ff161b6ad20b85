import { createHash } from 'node:crypto';
import type { Deadline } from '../../base/deadline.js';
import { type BackdialError, hasCode, toBackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { clip } from '../../base/text.js';
import type { AgentChannel, Route } from '../../dialer/route.js';
import { Budget } from '../../mux/budget.js';
import { MemoryReservation } from '../../mux/memory-reservation.js';
import type { Preface } from '../../protocol/preface.js';
import { shuttingDown } from '../../server/handshake-handler.js';
import type { Source } from '../audit.js';
import type { ControlContext } from '../context.js';
import { explainUnknownId } from '../fleet/similar-id.js';
import { type Action, forbids } from '../tokens/permission.js';
import type { Occupant } from './device-places.js';
import { type Outcome, type OutcomeListener, OutcomeWatcher, rootOf } from './outcome.js';

/** About what a call or a stream costs by being open, or by waiting for its device. */
const STREAM_COST = 8 * 1024;

const ACTIONS: Record<Preface['type'], Action> = {
  command: 'call',
  service: 'dial',
  raw: 'dial',
  describe: 'read',
  ping: 'read',
};

/** One stream's lines in the audit log, and its part in the metrics. */
class Account implements OutcomeListener {
  /** What to let go of when the stream ends. */
  readonly releases: (() => void)[] = [];
  readonly #control: ControlContext;
  readonly #source: Source;
  readonly #entry: { action: Action; agent: string; name: string | undefined };
  readonly #start = performance.now();
  #opened = false;

  constructor(control: ControlContext, source: Source, id: string, { type, name }: Preface) {
    this.#control = control;
    this.#source = source;
    this.#entry = { action: ACTIONS[type], agent: clip(id, 256), name: name && clip(name, 256) };
  }

  opened(): void {
    this.#opened = true;
    if (this.#entry.action === 'dial') this.#control.metrics.dials.inc({ outcome: 'ok' });
    this.#record('open');
  }

  /** `refused` means that the server turned it away, and no device heard of it. */
  ended(outcome: Outcome, refused = false): void {
    for (const release of this.releases) release();
    const { metrics } = this.#control;
    const { action } = this.#entry;
    if (action === 'read') return;
    const elapsed = performance.now() - this.#start;
    this.#record(outcome, Math.round(elapsed), refused);
    if (action === 'call') metrics.calls.inc({ outcome });
    if (this.#opened) return;
    if (action === 'call') metrics.callSeconds.observe(elapsed / 1000);
    else metrics.dials.inc({ outcome });
  }

  // On Node 20, a spread with fields after it would double what a line costs.
  #record(outcome: string, duration?: number, refused = false): void {
    const { action, agent, name } = this.#entry;
    const entry = { action, agent, name, outcome, duration };
    if (refused) this.#control.audit.refusal(this.#source, entry);
    else this.#control.audit.record(this.#source, entry);
  }
}

/** One stream's memory, and its place on its device. It can be made to give up either. */
class Claim implements Occupant {
  readonly share: Budget;
  readonly reservation: MemoryReservation;
  opened: AgentChannel | undefined;

  constructor(budget: Budget, weight: number, deadline: Deadline) {
    this.share = budget.branch;
    this.reservation = new MemoryReservation(budget, weight);
    this.reservation.onShed((error) =>
      this.opened ? this.opened.channel.reset(error) : deadline.abort(error),
    );
  }

  get sent(): boolean {
    return this.opened !== undefined && this.opened.channel.opening !== 'held';
  }

  evict(reason: BackdialError): void {
    this.reservation.shed(reason);
  }
}

/**
 * The fleet as one operator may reach it. Every stream of every way in passes here, to be
 * checked, audited, counted, and ended when the right to it lapses.
 */
export class GuardedRoute implements Route {
  readonly limits: Limits;
  /** What this login holds, within its token's share. Its streams compete there as one. */
  readonly budget: Budget;
  readonly #control: ControlContext;
  readonly #source: Source;
  #caller: string | undefined;

  constructor(control: ControlContext, source: Source) {
    this.limits = control.server.route.limits;
    this.budget = new Budget(Infinity, control.shares.of(source.token.id));
    this.#control = control;
    this.#source = source;
  }

  /** Why the operator may not do this now, if that is so. */
  objection(action: Action, id?: string, name?: string): BackdialError | undefined {
    const { access, fleet } = this.#control;
    const { token } = this.#source;
    const device = id === undefined ? undefined : { id, tags: fleet.tagsOf(id) };
    return access.lapse(token) ?? forbids(token, action, device, name);
  }

  open(
    id: string,
    preface: Preface,
    deadline: Deadline,
    wait: number,
  ): AgentChannel | Promise<AgentChannel> {
    const account = new Account(this.#control, this.#source, id, preface);
    const weight = STREAM_COST + id.length + (preface.name?.length ?? 0);
    const claim = new Claim(this.budget, weight, deadline);
    const { reservation } = claim;
    const fail = (cause: unknown): never => {
      const error = reservation.failure ?? cause;
      reservation.end();
      const refused = hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN', 'LIMIT_EXCEEDED');
      account.ended(rootOf(toBackdialError(error)).code, refused);
      throw explainUnknownId(error, this.#control.fleet, this.#source.token, id);
    };
    const { type, name } = preface;
    const check = (): BackdialError | undefined =>
      this.objection(ACTIONS[type], id, type === 'raw' ? undefined : name);
    const watch = (opened: AgentChannel): AgentChannel => {
      claim.opened = opened;
      opened.channel.chargeTo(reservation);
      opened.channel.observer = new OutcomeWatcher(opened, preface, account);
      this.#hold(id, opened, check, account);
      return opened;
    };
    try {
      const refusal = check() ?? (this.#control.draining ? shuttingDown() : reservation.failure);
      if (refusal) throw refusal;
      const { route } = this.#control.server;
      const sent = { type, name, stream: preface.stream, caller: this.#callerName() };
      // A round trip lets the device finish with whatever had to make way.
      const opened = this.#enter(id, type, claim, account)
        ? route.ping(id, deadline, wait).then(() => route.open(id, sent, deadline, wait))
        : route.open(id, sent, deadline, wait);
      if (!(opened instanceof Promise)) return watch(opened);
      // The right may have lapsed during the wait. No input has been sent yet.
      return opened.then((late) => {
        const lapse = check() ?? reservation.failure;
        if (!lapse) return watch(late);
        late.channel.reset(lapse);
        return fail(lapse);
      }, fail);
    } catch (error) {
      return fail(error);
    }
  }

  async ping(id: string, deadline: Deadline, wait: number): Promise<unknown> {
    const refusal = this.objection('read', id);
    if (refusal) throw refusal;
    const reservation = new MemoryReservation(this.budget, STREAM_COST + id.length);
    try {
      if (reservation.failure) throw reservation.failure;
      reservation.onShed((error) => deadline.abort(error));
      return await this.#control.server.route.ping(id, deadline, wait);
    } catch (error) {
      throw (
        reservation.failure ?? explainUnknownId(error, this.#control.fleet, this.#source.token, id)
      );
    } finally {
      reservation.end();
    }
  }

  /** Tells this token's streams from others' on a device, and says nothing else about it. */
  #callerName(): string {
    return (this.#caller ??= createHash('sha256')
      .update(this.#source.token.id)
      .digest('hex')
      .slice(0, 8));
  }

  /** Takes a place on the device, and says whether another token had to give one up. */
  #enter(id: string, type: Preface['type'], claim: Claim, account: Account): boolean {
    const { streams, commands } = this.#control.shares;
    account.releases.push(() => {
      streams.leave(id, claim);
      commands.leave(id, claim);
    });
    const displaced = type === 'command' && commands.enter(id, claim);
    return streams.enter(id, claim) || displaced;
  }

  #hold(
    id: string,
    opened: AgentChannel,
    check: () => BackdialError | undefined,
    account: Account,
  ): void {
    const { access, fleet } = this.#control;
    const { token } = this.#source;
    const recheck = (): void => {
      const reason = check();
      if (reason) opened.channel.reset(reason);
    };
    account.releases.push(access.hold(token, recheck));
    if (token.tags?.length) account.releases.push(fleet.watchers.add(id, recheck));
  }
}
