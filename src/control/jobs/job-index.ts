import { type Definition, type Entry, type RunChange, encodeLine } from './entries.js';
import { Job, type Run, isOpen, sizeOf } from './job.js';

/** The approximate size of one line of a snapshot. */
const LINE_BYTES = 1024 * 1024;

export interface IndexListener {
  /** A job was added, changed or dropped. */
  job(job: Job): void;
  /** A run was added or changed. */
  run(run: Run): void;
}

/** All jobs in memory, built from the entries of the journal, and indexed for the scheduler. */
export class JobIndex {
  readonly jobs = new Map<string, Job>();
  /** The finished jobs, in about the order in which they finished. */
  readonly finished = new Set<Job>();
  readonly running = new Set<Run>();
  listener: IndexListener | undefined;
  bytes = 0;
  lastOrder = 0;
  readonly #byKey = new Map<string, Job>();
  /** The open runs of each device. One that is running comes first, and the rest are in order. */
  readonly #queues = new Map<string, Run[]>();

  has(job: Job): boolean {
    return this.jobs.get(job.id) === job;
  }

  withKey(key: string): Job | undefined {
    return this.#byKey.get(key);
  }

  queueOf(device: string): readonly Run[] {
    return this.#queues.get(device) ?? [];
  }

  /** The jobs from the oldest to the newest. */
  inOrder(): Job[] {
    return [...this.jobs.values()].sort((a, b) => a.definition.order - b.definition.order);
  }

  apply(entry: Entry): void {
    const job = entry.type === 'job' ? this.#add(entry) : this.jobs.get(entry.job);
    if (!job) return;
    if (entry.type === 'drop') {
      this.#drop(job);
    } else if (entry.type === 'status') {
      if (entry.revision > job.status.revision) job.status = entry;
    } else if (entry.type === 'runs') {
      for (const change of entry.runs) this.#change(job, change);
      job.changedAt = Math.max(job.changedAt, entry.at);
      if (job.finished) this.finished.add(job);
      else this.finished.delete(job);
    }
    this.listener?.job(job);
  }

  /** Yields lines that describe all jobs as they are now. */
  *snapshot(): Generator<string> {
    let entries: Entry[] = [];
    let size = 0;
    for (const job of this.inOrder()) {
      let runs: RunChange[] | undefined;
      entries.push(job.definition);
      size += job.baseBytes;
      for (const { index, revision, state, detail, token } of job.runs) {
        if (revision === 0) continue;
        if (!runs)
          entries.push({ type: 'runs', job: job.id, at: job.changedAt, runs: (runs = []) });
        const other = token === job.definition.token ? null : token;
        runs.push([index, revision, state, detail ?? null, other]);
        size += detail?.length ?? 0;
        if (size < LINE_BYTES) continue;
        yield encodeLine(entries);
        [entries, size, runs] = [[], 0, undefined];
      }
      entries.push(job.status);
      if (size < LINE_BYTES) continue;
      yield encodeLine(entries);
      [entries, size] = [[], 0];
    }
    if (entries.length > 0) yield encodeLine(entries);
  }

  #add(definition: Definition): Job | undefined {
    if (this.jobs.has(definition.id)) return undefined;
    const job = new Job(definition);
    this.jobs.set(job.id, job);
    if (definition.key !== undefined) this.#byKey.set(definition.key, job);
    this.bytes += job.bytes;
    this.lastOrder = Math.max(this.lastOrder, definition.order);
    for (const run of job.runs) {
      this.#enqueue(run);
      this.listener?.run(run);
    }
    return job;
  }

  #drop(job: Job): void {
    const { key } = job.definition;
    this.jobs.delete(job.id);
    this.finished.delete(job);
    if (key !== undefined && this.#byKey.get(key) === job) this.#byKey.delete(key);
    this.bytes -= job.bytes;
    for (const run of job.runs) {
      if (!isOpen(run.state)) continue;
      this.#dequeue(run);
      run.state = 'cancelled';
      this.listener?.run(run);
    }
  }

  #change(job: Job, [index, revision, state, detail, token]: RunChange): void {
    const run = job.runs[index];
    if (!run || revision <= run.revision) return;
    if (isOpen(run.state)) this.#dequeue(run);
    const growth = sizeOf(detail ?? undefined) - sizeOf(run.detail);
    job.outcomeBytes += growth;
    this.bytes += growth;
    job.counts[run.state]--;
    job.counts[state]++;
    run.revision = revision;
    run.state = state;
    run.detail = detail ?? undefined;
    run.token = token ?? job.definition.token;
    if (token !== null) job.tokens.add(token);
    if (isOpen(state)) this.#enqueue(run);
    this.listener?.run(run);
  }

  #enqueue(run: Run): void {
    const queue = this.#queues.get(run.device);
    const { order } = run.job.definition;
    const goesFirst = ({ state, job }: Run): boolean =>
      state === 'running' || job.definition.order <= order;
    if (run.state === 'running') this.running.add(run);
    if (!queue) this.#queues.set(run.device, [run]);
    else queue.splice(run.state === 'running' ? 0 : queue.findLastIndex(goesFirst) + 1, 0, run);
  }

  #dequeue(run: Run): void {
    const queue = this.#queues.get(run.device) ?? [];
    this.running.delete(run);
    queue.splice(queue.indexOf(run), 1);
    if (queue.length === 0) this.#queues.delete(run.device);
  }
}
