// The stored form of jobs. Each line of the journal is a batch of entries, and each entry states a
// fact with a revision number. Reading an entry twice, or after a newer one, changes nothing.
import { z } from 'zod';
import { BackdialError } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { printable } from '../../base/text.js';
import { RUN_STATES } from './schemas.js';

/** The format version of a line. Raise it for any change that an older release cannot ignore. */
const FORMAT = 1;

/** What never changes about a job. All times are in milliseconds. */
const definition = z.object({
  type: z.literal('job'),
  id: z.string(),
  /** Its position among all jobs. */
  order: z.int(),
  command: z.string(),
  /** The input as JSON text. Parsed JSON could take far more memory than is counted for it. */
  input: z.string().optional(),
  /** The input as base64, if it is bytes. */
  bytes: z.string().optional(),
  tags: z.array(z.string()).optional(),
  /** The id and the `instance` of each device, sorted by id. */
  devices: z.array(z.tuple([z.string(), z.string().nullable()])),
  createdAt: z.number(),
  expiresIn: z.number(),
  timeout: z.number().optional(),
  concurrency: z.int().optional(),
  maxFailures: z.int().optional(),
  /** The id and the name of the token that made it. */
  token: z.string(),
  tokenName: z.string().optional(),
  /** Hashes of the token's Idempotency-Key, and of the request that it came with. */
  key: z.string().optional(),
  digest: z.string().optional(),
});

/** What `cancel`, `retry` and `maxFailures` change about the job as a whole. */
const status = z.object({
  type: z.literal('status'),
  job: z.string(),
  revision: z.int(),
  expiresAt: z.number(),
  stop: z.enum(['cancelled', 'stopped']).optional(),
  /** The failures from before the last retry. They do not count towards `maxFailures`. */
  earlierFailures: z.int(),
});

/**
 * One device's index in `devices`, revision, state, detail and token. The detail is the process
 * that runs it, or else its outcome as JSON text. The token is null unless another one retried it.
 */
const runChange = z.tuple([
  z.int().min(0),
  z.int(),
  z.enum(RUN_STATES),
  z.string().nullable(),
  z.string().nullable(),
]);

const entry = z.discriminatedUnion('type', [
  definition,
  status,
  z.object({ type: z.literal('runs'), job: z.string(), at: z.number(), runs: z.array(runChange) }),
  z.object({ type: z.literal('drop'), job: z.string() }),
]);

const line = z.object({ version: z.literal(FORMAT), entries: z.array(entry) });

export type RunState = (typeof RUN_STATES)[number];
export type Definition = z.infer<typeof definition>;
export type Status = z.infer<typeof status>;
export type RunChange = z.infer<typeof runChange>;
export type Entry = z.infer<typeof entry>;

export function encodeLine(entries: Entry[]): string {
  return JSON.stringify({ version: FORMAT, entries });
}

/** Throws UNSUPPORTED for a line from a later release, and UNAVAILABLE for a damaged one. */
export function decodeLine(text: string, place: string): Entry[] {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    // The schema refuses it below.
  }
  if (isObject(value) && typeof value.version === 'number' && value.version > FORMAT) {
    const message = `the jobs in ${place} have format ${value.version}, from a later release; upgrade backdial`;
    throw new BackdialError('UNSUPPORTED', printable(message));
  }
  const { data } = line.safeParse(value);
  if (data) return data.entries;
  const message = `the jobs in ${place} are damaged, so none will run; remove it, and restart`;
  throw new BackdialError('UNAVAILABLE', printable(message));
}
