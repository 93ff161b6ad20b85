import { randomBytes } from 'node:crypto';
import type { ErrorBody } from '../../base/errors.js';
import type { ClientCall } from '../../dialer/client-call.js';
import { type EncodedValue, encodeValue } from '../../protocol/value.js';
import type { ControlContext } from '../context.js';
import { GuardedRoute } from '../operator/guarded-route.js';
import type { Tables } from '../store/tables.js';
import { type Batch, type Job, type Run, sizeOf } from './job.js';
import { tokenOf, verdictOn } from './rights.js';
import { OUTCOME_SHARE } from './room.js';
import { type Ending, callRun, errorDetail } from './run-call.js';

/** The approximate size of one batch of outcomes. */
const BATCH_BYTES = 1024 * 1024;
/** An outcome up to this size is always kept. */
const SMALL_OUTCOME = 256;

/** A run that this process has taken, until its end is stored. */
export interface Attempt {
  readonly run: Run;
  /** The revision that says that it is running. */
  readonly revision: number;
  call?: ClientCall;
  ending?: Ending;
}

/** What the runs of one job share while they are being sent. */
interface Shared {
  input: EncodedValue;
  routes: Map<string, GuardedRoute>;
  attempts: Set<Attempt>;
}

function inputOf({ definition: { input, bytes } }: Job): unknown {
  if (bytes !== undefined) return Buffer.from(bytes, 'base64');
  return input === undefined ? undefined : JSON.parse(input);
}

/** Replaces an outcome for which the store has no room with a short error. */
function shortened({ state, detail = '{}' }: Ending): string {
  const why = 'was not kept, because the store of jobs has no room (limits.jobStoreBytes)';
  const { error } = JSON.parse(detail) as { error?: ErrorBody };
  return state === 'succeeded' || !error
    ? errorDetail({ code: 'LIMIT_EXCEEDED', message: `the result ${why}` })
    : errorDetail({ code: error.code, message: `the reason ${why}` });
}

/** Sends the runs that the journal gives to this process, and collects their outcomes. */
export class Runner {
  /** Names this process in the journal. A restart changes it, so no run is ever sent again. */
  readonly process = randomBytes(8).toString('hex');
  /** The attempts that have ended, and are not stored yet. */
  readonly ended = new Set<Attempt>();
  readonly #control: ControlContext;
  readonly #tables: Tables;
  readonly #onEnd: () => void;
  readonly #byDevice = new Map<string, Attempt>();
  readonly #shared = new Map<Job, Shared>();

  constructor(control: ControlContext, tables: Tables, onEnd: () => void) {
    this.#control = control;
    this.#tables = tables;
    this.#onEnd = onEnd;
  }

  isBusy(device: string): boolean {
    return this.#byDevice.has(device);
  }

  /** Sends a run whose start has been stored. Time has passed since, so all is checked again. */
  send(run: Run): void {
    const { job, device } = run;
    const attempt: Attempt = { run, revision: run.revision };
    const shared = this.#sharedBy(job);
    const end = (ending: Ending): void => {
      attempt.ending = ending;
      attempt.call = undefined;
      shared.attempts.delete(attempt);
      if (shared.attempts.size === 0) this.#shared.delete(job);
      this.ended.add(attempt);
      this.#onEnd();
    };
    this.#byDevice.set(device, attempt);
    shared.attempts.add(attempt);
    const link = this.#control.server.registry.get(device);
    const token = tokenOf(this.#tables, run.token);
    if (!link || !token || job.halt || verdictOn(this.#tables, run) !== 'start') {
      end({ state: 'queued' });
      return;
    }
    const source = { token, via: 'job', address: undefined, job: job.id } as const;
    const route = shared.routes.get(token.id) ?? new GuardedRoute(this.#control, source);
    shared.routes.set(token.id, route);
    attempt.call = callRun(run, link, route, shared.input, end);
  }

  cancel(job: Job): void {
    for (const { call } of this.#shared.get(job)?.attempts ?? []) call?.cancel();
  }

  /** Adds the outcomes that are waiting to a batch, and returns the attempts that it has covered. */
  addEndings(batch: Batch): Attempt[] {
    const { index } = this.#control.jobs;
    const { jobStoreBytes } = this.#control.server.settings.limits;
    const covered: Attempt[] = [];
    let added = 0;
    for (const attempt of this.ended) {
      if (added > BATCH_BYTES) break;
      covered.push(attempt);
      const { run, revision, ending } = attempt;
      // Another node may have taken this process for dead. The true outcome replaces its guess.
      const guessed = run.state === 'unknown' && run.revision === revision + 1;
      if (!ending || !index.has(run.job) || (run.revision !== revision && !guessed)) continue;
      const size = sizeOf(ending.detail);
      const room = Math.min(
        jobStoreBytes - index.bytes,
        jobStoreBytes * OUTCOME_SHARE - run.job.outcomeBytes,
      );
      const kept = size <= SMALL_OUTCOME || added + size <= room;
      batch.setRun(run, ending.state, kept ? ending.detail : shortened(ending));
      added += kept ? size : SMALL_OUTCOME;
    }
    return covered;
  }

  /** Frees the device of an attempt whose end has been stored. */
  release(attempt: Attempt): void {
    this.ended.delete(attempt);
    this.#byDevice.delete(attempt.run.device);
  }

  #sharedBy(job: Job): Shared {
    let shared = this.#shared.get(job);
    if (!shared) {
      shared = { input: encodeValue(inputOf(job)), routes: new Map(), attempts: new Set() };
      this.#shared.set(job, shared);
    }
    return shared;
  }
}
