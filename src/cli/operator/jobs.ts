// Makes, follows and prints jobs.
import { randomUUID } from 'node:crypto';
import { BackdialError, hasCode } from '../../base/errors.js';
import { clip } from '../../base/text.js';
import type { JobInfo, JobOutcome, JobRequest } from '../../control/jobs/schemas.js';
import { DEFAULT_TIMEOUT } from '../../dialer/route.js';
import { columns, table } from '../terminal/columns.js';
import { formatRelative } from '../terminal/format.js';
import { print, remark, toJson } from '../terminal/output.js';
import { Progress } from '../terminal/progress.js';
import { type Api, type Body, jsonBody, route } from './api.js';
import { asText } from './call-many.js';
import { valueOf } from './call-one.js';
import { inputOf, isOutage } from './link.js';
import { RetryWindow } from './retry-window.js';

/** How long one request of `--follow` waits for the job to finish, in milliseconds. */
const POLL = 500;
/** The most characters of a result in the table. */
const SHOWN = 200;

const isAway = (error: unknown): boolean => isOutage(error) || hasCode(error, 'LINK_CLOSED');

/** An older server answers that it has no such route. */
export function explainNoJobs(error: unknown): never {
  if (!hasCode(error, 'NOT_FOUND') || !error.message.includes('lists the routes')) throw error;
  throw new BackdialError('UNSUPPORTED', 'this server is too old to keep jobs; upgrade it');
}

/** Stores a job. Its key makes it safe to send again, so within `--wait` a lost answer is retried. */
export async function createJob(
  api: () => Api,
  request: JobRequest,
  input: Body | undefined,
  retries: RetryWindow,
): Promise<JobInfo> {
  const value = inputOf(input);
  const given = Buffer.isBuffer(value) ? { bytes: value.toString('base64') } : { input: value };
  const options = {
    body: jsonBody({ ...request, ...given }),
    headers: { 'Idempotency-Key': randomUUID() },
    timeout: DEFAULT_TIMEOUT,
    lossWarning: 'the job may have been made, so look at "backdial jobs"',
  };
  return retries
    .persist(() => api().json<JobInfo>('POST', '/v1/jobs', options), isAway)
    .catch(explainNoJobs);
}

export function describeCounts({ counts }: JobInfo): string {
  const present = Object.entries(counts).filter(([, count]) => count > 0);
  return present.map(([state, count]) => `${count} ${state}`).join(', ');
}

/** Resolves once the job has finished. It waits through any outage of the server. */
export async function followJob(
  api: () => Api,
  first: JobInfo,
  signal: AbortSignal,
): Promise<JobInfo> {
  let job = first;
  let away = false;
  const progress = new Progress(() => describeCounts(job) + (away ? ' (the server is away)' : ''));
  const ask = (): Promise<JobInfo> =>
    api().json('GET', route`/v1/jobs/${first.id}`, {
      query: { wait: POLL },
      timeout: DEFAULT_TIMEOUT,
    });
  const retries = new RetryWindow(Infinity, signal);
  try {
    for (let shown = ''; job.finishedAt === undefined; away = false) {
      if (!process.stderr.isTTY && shown !== describeCounts(job))
        remark((shown = describeCounts(job)));
      job = await retries.persist(ask, (error) => (away = isAway(error)));
    }
  } finally {
    progress.stop();
  }
  if (job.state !== 'succeeded') process.exitCode = 1;
  return job;
}

function summaryOf(outcome: JobOutcome): string {
  const { state, error } = outcome;
  if (error) return `${error.message} (${error.code})`;
  return state === 'succeeded'
    ? clip(
        asText(valueOf(outcome) ?? '')
          .trim()
          .replace(/\s*\n\s*/g, ' '),
        SHOWN,
      )
    : '';
}

/** Prints a job with the outcome of each device. */
export async function showJob(api: Api, job: JobInfo, json: boolean | undefined): Promise<void> {
  const outcomes = await api.list<JobOutcome>(route`/v1/jobs/${job.id}/outcomes`, 'outcomes', {});
  if (json) {
    print(toJson({ ...job, outcomes }));
    return;
  }
  const { id, command, state, createdAt, createdBy, expiresAt, finishedAt } = job;
  const facts = [
    ['job:', id],
    ['command:', command],
    ['state:', `${state} (${describeCounts(job)})`],
    ['created:', `${formatRelative(createdAt)}, by ${createdBy.name ?? createdBy.token}`],
    finishedAt
      ? ['finished:', formatRelative(finishedAt)]
      : ['expires:', formatRelative(expiresAt)],
  ];
  const rows = outcomes.map((each) => [each.id, each.state, summaryOf(each)]);
  print(...columns(facts), '', table(['DEVICE', 'STATE', 'RESULT'], rows));
}
