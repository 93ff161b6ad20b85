import { randomBytes } from 'node:crypto';
import { BackdialError, toBackdialError } from '../../base/errors.js';
import { clip, quote } from '../../base/text.js';
import { tagFilter } from '../../dialer/broadcast.js';
import { checkSize } from '../../protocol/records.js';
import type { AuditEntry } from '../audit.js';
import type { ControlContext } from '../context.js';
import { unknownAgent } from '../fleet/fleet.js';
import { explainUnknownId } from '../fleet/similar-id.js';
import type { Operator } from '../operator/operator.js';
import { checked } from '../schemas.js';
import { canSee } from '../tokens/permission.js';
import { hashOf } from '../tokens/tokens.js';
import type { Definition, RunState } from './entries.js';
import { JobReader, infoOfJob } from './job-reader.js';
import { type Batch, type Job, sizeOf, weightOfJob } from './job.js';
import { checkShare, makeRoom } from './room.js';
import * as schemas from './schemas.js';

const RETRIED: RunState[] = ['failed', 'expired', 'unknown'];

function checkKey(key: unknown): string | undefined {
  if (key === undefined || (typeof key === 'string' && /^[ -~]{1,255}$/.test(key))) return key;
  const message = 'Idempotency-Key must be 1 to 255 characters of printable ASCII';
  throw new BackdialError('INVALID_INPUT', message);
}

/** Creates, cancels and retries jobs for one operator. Each attempt is audited, even if it fails. */
export class JobWriter {
  readonly #control: ControlContext;
  readonly #operator: Operator;
  readonly #reader: JobReader;

  constructor(control: ControlContext, operator: Operator) {
    this.#control = control;
    this.#operator = operator;
    this.#reader = new JobReader(control, operator);
  }

  /** Stores a job. With a key that this token has used before, it returns that job instead. */
  create(given: unknown, idempotencyKey: unknown): Promise<schemas.JobInfo> {
    const line: AuditEntry = { action: 'job.create' };
    return this.#audited(line, async () => {
      const { jobs, server } = this.#control;
      const { limits } = server.settings;
      const { token } = this.#operator;
      const request = checked(schemas.jobRequest, given, 'the job');
      const { command, tags, bytes, timeout, concurrency, maxFailures } = request;
      const { expiresIn = schemas.DEFAULT_LIFETIME } = request;
      Object.assign(line, { name: command, tags });
      this.#operator.require('call', undefined, command);
      const input = request.input === undefined ? undefined : JSON.stringify(request.input);
      const size = bytes === undefined ? sizeOf(input) : Buffer.byteLength(bytes, 'base64');
      checkSize('the input', size, limits.jobInputBytes, 'jobInputBytes');
      const keyText = checkKey(idempotencyKey);
      const key = keyText && hashOf(`${token.id} ${keyText}`);
      const digest = key && hashOf(JSON.stringify(request));
      await Promise.all([jobs.refresh(), this.#control.catchUp('devices')]);
      const id = await jobs.write((batch) => {
        this.#operator.require('call', undefined, command);
        const earlier = key === undefined ? undefined : jobs.index.withKey(key);
        if (earlier?.definition.digest === digest && earlier) {
          line.action = 'job.repeat';
          return earlier.id;
        }
        if (earlier) {
          const message = `this Idempotency-Key made the job ${earlier.id} from a different request; use a new key`;
          throw new BackdialError('CONFLICT', message);
        }
        const definition: Definition = {
          type: 'job',
          id: randomBytes(8).toString('hex'),
          order: jobs.index.lastOrder + 1,
          ...{ command, input, bytes, tags, devices: this.#targets(request) },
          ...{ createdAt: Date.now(), expiresIn, timeout, concurrency, maxFailures },
          ...{ token: token.id, tokenName: token.name, key, digest },
        };
        makeRoom(batch, jobs.index, limits, token, weightOfJob(definition));
        batch.add(definition);
        line.devices = definition.devices.length;
        return definition.id;
      });
      line.job = id;
      return infoOfJob(jobs.index.jobs.get(id) as Job);
    });
  }

  /** Cancels the runs that are queued. The servers that have running ones then stop those. */
  cancel(id: string): Promise<schemas.JobInfo> {
    const line: AuditEntry = { action: 'job.cancel', job: clip(id, 256) };
    return this.#audited(line, () =>
      this.#change(id, line, (batch, job) => {
        if (job.finished || job.status.stop === 'cancelled') return;
        batch.setStatus(job, { stop: 'cancelled' });
        batch.endQueued(job, 'cancelled');
      }),
    );
  }

  /** Queues runs again. They will run with the rights of this operator. */
  retry(id: string, given: unknown): Promise<schemas.JobInfo & { retried: number }> {
    const line: AuditEntry = { action: 'job.retry', job: clip(id, 256) };
    return this.#audited(line, async () => {
      const { jobs, server } = this.#control;
      const { token } = this.#operator;
      const request = checked(schemas.retryRequest, given ?? {}, 'the request');
      const states: RunState[] = request.states ?? RETRIED;
      const info = await this.#change(id, line, (batch, job) => {
        const runs = job.runs.filter((run) => {
          const tags = states.includes(run.state) && this.#reader.tagsOf(run);
          return tags && canSee(token, tags);
        });
        line.devices = runs.length;
        if (runs.length === 0) return;
        if (job.finished) checkShare(jobs.index, server.settings.limits, token, job.baseBytes);
        // A job that is halted may still have queued runs for a moment. They must not start now.
        const { halt } = job;
        if (halt) batch.endQueued(job, halt === 'expired' ? halt : 'cancelled');
        for (const run of runs) batch.setRun(run, 'queued', undefined, token.id);
        const failures = runs.filter(({ state }) => state === 'failed' || state === 'unknown');
        batch.setStatus(job, {
          stop: undefined,
          expiresAt: Date.now() + (request.expiresIn ?? job.definition.expiresIn),
          earlierFailures: job.failures - failures.length,
        });
      });
      return { ...info, retried: line.devices ?? 0 };
    });
  }

  async #change(
    id: string,
    line: AuditEntry,
    decide: (batch: Batch, job: Job) => void,
  ): Promise<schemas.JobInfo> {
    const { jobs } = this.#control;
    await Promise.all([jobs.refresh(), this.#control.catchUp('devices')]);
    const changed = await jobs.write((batch) => {
      const job = this.#reader.find(id);
      line.name = job.definition.command;
      this.#operator.require('call', undefined, line.name);
      decide(batch, job);
      return job;
    });
    return infoOfJob(changed);
  }

  #targets({ command, tags, agents }: schemas.JobRequest): Definition['devices'] {
    const { fleet } = this.#control;
    const { token } = this.#operator;
    const matches = tagFilter(tags);
    const devices: Definition['devices'] = [];
    for (const id of agents ? [...new Set(agents)].sort() : fleet.ids()) {
      const record = fleet.recordOf(id);
      if (agents) {
        this.#operator.require('call', id, command);
        if (!record) throw explainUnknownId(unknownAgent(id), fleet, token, id);
      }
      if (record && canSee(token, record.tags) && matches(record.tags)) {
        devices.push([id, record.instance ?? null]);
      }
    }
    if (devices.length > 0) return devices;
    const which = tags?.length ? `has the tags ${quote(tags.join(', '))}` : 'is known';
    throw new BackdialError('NOT_FOUND', `no device ${which}; list the agents to see them`);
  }

  async #audited<T>(line: AuditEntry, work: () => Promise<T>): Promise<T> {
    const { token, address } = this.#operator;
    try {
      return await work();
    } catch (error) {
      line.outcome = toBackdialError(error).code;
      throw error;
    } finally {
      this.#control.audit.change({ token, via: 'http', address }, line);
    }
  }
}
