import { z } from 'zod';
import { JobReader } from '../jobs/job-reader.js';
import { JobWriter } from '../jobs/job-writer.js';
import * as schemas from '../jobs/schemas.js';
import { readSettings } from './bodies.js';
import { type Endpoint, JSON_TYPE, endpoint, param } from './endpoint.js';

/** The longest that one request waits for a job to finish. */
const LONGEST_WAIT = 3_600_000;
/** The room in a request for all but the input. Most of it is for the ids of devices. */
const REQUEST_BYTES = 4 * 1024 * 1024;

const next = z.string().nullable();
const job = { [JSON_TYPE]: schemas.jobInfo };

export const jobRoutes: Endpoint[] = [
  endpoint({
    method: 'post',
    path: '/v1/jobs',
    operationId: 'createJob',
    summary: 'Store a command, which each device runs once when it is online',
    headers: { 'Idempotency-Key': 'Repeating a request with the same key gives the same job' },
    body: schemas.jobRequest,
    status: 201,
    answers: job,
    async handle(call) {
      const { control, operator, request } = call;
      const most = REQUEST_BYTES + 2 * operator.route.limits.jobInputBytes;
      const given = await readSettings(call, most, 'jobInputBytes');
      return new JobWriter(control, operator).create(given, request.headers['idempotency-key']);
    },
  }),
  endpoint({
    method: 'get',
    path: '/v1/jobs',
    operationId: 'listJobs',
    summary: 'List the jobs, newest first',
    query: schemas.jobQuery.extend({ limit: param.count }),
    answers: { [JSON_TYPE]: z.object({ jobs: z.array(schemas.jobInfo), next }) },
    handle: ({ control, operator, query }) => new JobReader(control, operator).list(query),
  }),
  endpoint({
    method: 'get',
    path: '/v1/jobs/:id',
    operationId: 'getJob',
    summary: 'Get a job, with the number of devices in each state',
    query: z.strictObject({
      wait: param.milliseconds.describe('Milliseconds to wait for the job to finish'),
    }),
    answers: job,
    handle({ control, operator, params, query, cancel }) {
      const wait = Math.min(query.wait ?? 0, LONGEST_WAIT);
      return new JobReader(control, operator).get(params.id, wait, cancel.signal);
    },
  }),
  endpoint({
    method: 'get',
    path: '/v1/jobs/:id/outcomes',
    operationId: 'listJobOutcomes',
    summary: "List each device's state, with its result or error, by id",
    query: schemas.outcomeQuery.extend({ limit: param.count }),
    answers: { [JSON_TYPE]: z.object({ outcomes: z.array(schemas.outcome), next }) },
    handle: ({ control, operator, params, query }) =>
      new JobReader(control, operator).outcomes(params.id, query),
  }),
  endpoint({
    method: 'post',
    path: '/v1/jobs/:id/cancel',
    operationId: 'cancelJob',
    summary: 'Cancel what is queued, and stop what runs',
    answers: job,
    handle: ({ control, operator, params }) => new JobWriter(control, operator).cancel(params.id),
  }),
  endpoint({
    method: 'post',
    path: '/v1/jobs/:id/retry',
    operationId: 'retryJob',
    summary: 'Queue the job again for the devices that are failed, expired or unknown',
    body: schemas.retryRequest.optional(),
    answers: { [JSON_TYPE]: schemas.jobInfo.extend({ retried: z.int() }) },
    handle: async (call) =>
      new JobWriter(call.control, call.operator).retry(call.params.id, await readSettings(call)),
  }),
];
