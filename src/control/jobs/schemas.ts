// The requests and responses of the routes for jobs.
import { z } from 'zod';
import { agentQuery, errorBody, label } from '../schemas.js';

const DAY = 86_400_000;
export const DEFAULT_LIFETIME = 7 * DAY;
export const DEFAULT_CONCURRENCY = 1000;
export const RUN_STATES = [
  'queued',
  'running',
  'succeeded',
  'failed',
  'unknown',
  'expired',
  'cancelled',
] as const;
export const JOB_STATES = [
  'active',
  'succeeded',
  'failed',
  'expired',
  'cancelled',
  'stopped',
] as const;

const time = z.iso.datetime();
const lifetime = z
  .number('must be a number of milliseconds')
  .positive()
  .max(365 * DAY, 'must be at most 365 days');

export const jobRequest = z
  .strictObject({
    command: label,
    input: z.unknown().optional(),
    bytes: z.base64().optional().describe('An input that is bytes, in place of `input`'),
    tags: z
      .array(label)
      .max(1000)
      .optional()
      .describe('The devices that have all these tags. With no `tags` or `agents`, all devices'),
    agents: z.array(z.string()).min(1, 'name a device').optional().describe('The ids of devices'),
    expiresIn: lifetime.optional().describe('Milliseconds. The default is 7 days'),
    timeout: z
      .number('must be a number of milliseconds')
      .positive()
      .max(DAY, 'must be at most a day')
      .optional()
      .describe(
        'Milliseconds for each run. The default is 30000, or more if the device declares it',
      ),
    concurrency: z.int().min(1).optional().describe(`The default is ${DEFAULT_CONCURRENCY}`),
    maxFailures: z
      .int()
      .min(0)
      .optional()
      .describe('Cancels the rest once this many runs are failed or unknown'),
  })
  .refine(({ tags, agents }) => !tags || !agents, 'give tags or agents, and not both')
  .refine(
    ({ input, bytes }) => input === undefined || bytes === undefined,
    'give input or bytes, and not both',
  );

export const retryRequest = z.strictObject({
  states: z
    .array(z.enum(['failed', 'expired', 'unknown', 'cancelled']))
    .min(1)
    .optional()
    .describe('The default is failed, expired and unknown'),
  expiresIn: lifetime.optional().describe('Milliseconds from now. The default is as at first'),
});

export const jobQuery = z.strictObject({
  state: z.enum(JOB_STATES).optional(),
  agent: z.string().optional().describe('Only the jobs that include this device'),
  after: z.string().regex(/^\d+$/, 'must be `next` of the page before').optional(),
  limit: agentQuery.shape.limit,
});

export const outcomeQuery = z.strictObject({
  state: z.enum(RUN_STATES).optional(),
  after: agentQuery.shape.after,
  limit: agentQuery.shape.limit,
});

export const jobInfo = z.object({
  id: z.string(),
  state: z.enum(JOB_STATES),
  counts: z.record(z.enum(RUN_STATES), z.int()),
  total: z.int(),
  command: z.string(),
  input: z.unknown().optional().describe('Only from getJob'),
  bytes: z.base64().optional().describe('Only from getJob'),
  tags: z.array(z.string()).optional(),
  timeout: z.number().optional(),
  concurrency: z.int().optional(),
  maxFailures: z.int().optional(),
  createdBy: z.object({ token: z.string(), name: z.string().optional() }),
  createdAt: time,
  expiresAt: time,
  finishedAt: time.optional().describe('Present once no device is queued or running'),
});

export const outcome = z.object({
  id: z.string(),
  state: z.enum(RUN_STATES),
  result: z.unknown().optional(),
  bytes: z.base64().optional(),
  contentType: z.string().optional(),
  error: errorBody.optional(),
});

export type JobRequest = z.infer<typeof jobRequest>;
export type JobQuery = z.infer<typeof jobQuery>;
export type OutcomeQuery = z.infer<typeof outcomeQuery>;
export type JobInfo = z.infer<typeof jobInfo>;
export type JobOutcome = z.infer<typeof outcome>;
