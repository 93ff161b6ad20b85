// The schemas of operators' requests and responses, for all interfaces.
import { z } from 'zod';
import { BackdialError, ERROR_CODES } from '../base/errors.js';
import { clip, printable } from '../base/text.js';
import { DEFAULT_PAGE, MAX_PAGE } from './pagination.js';

const time = z.iso.datetime();
const names = z.array(z.string());
export const label = z
  .string()
  .min(1)
  .max(256)
  .refine((text) => printable(text) === text, 'must have no control characters');
const labels = z.array(label).max(1000);
const lifetime = z
  .number()
  .positive()
  .max(1000 * 365 * 86_400_000);

/** An id is sent in HTTP headers and in URL paths, so it must be valid in both. */
export const agentId = z
  .string()
  .regex(/^[!-~]([ -~]*[!-~])?$/, 'must be printable ASCII, with no space at either end')
  .refine((id) => id !== '.' && id !== '..', 'cannot be . or ..');

export const agentQuery = z.strictObject({
  tags: names.optional().describe('Only agents that have every one of these tags'),
  online: z.boolean().optional(),
  search: z.string().optional().describe('Text in the id, a tag or a fact, in either case'),
  after: z.string().optional().describe('`next` of the page before'),
  limit: z.int().min(1).max(MAX_PAGE).optional().describe(`The default is ${DEFAULT_PAGE}`),
});

export const tagChange = z.strictObject({
  tags: labels.optional().describe('Replaces all the tags'),
  addTags: labels.optional(),
  removeTags: labels.optional(),
});

const anyToken = {
  name: label.optional().describe('Who or what it is for, as the audit log shows it'),
  expiresIn: lifetime.optional().describe('Milliseconds. The default is never to expire'),
};

export const tokenRequest = z.discriminatedUnion('kind', [
  z.strictObject({
    kind: z.literal('agent'),
    ...anyToken,
    agent: agentId,
    tags: labels.optional(),
  }),
  z.strictObject({
    kind: z.literal('enroll'),
    ...anyToken,
    tags: labels.optional(),
    uses: z.int().min(1).optional().describe('The default is no limit'),
  }),
  z.strictObject({
    kind: z.literal('operator'),
    ...anyToken,
    tags: labels
      .min(1, 'name a tag, or leave it out to reach every device')
      .optional()
      .describe('Only devices that have at least one of these tags'),
    commands: labels.optional().describe('Only these commands, and only the services listed'),
    services: labels.optional().describe('Only these services, and only the commands listed'),
    files: labels
      .optional()
      .describe('Only these folders, and only the commands and services listed'),
    readOnly: z.boolean().optional(),
  }),
  z.strictObject({ kind: z.literal('admin'), ...anyToken }),
]);

export const shareRequest = z.strictObject({
  name: anyToken.name,
  expiresIn: lifetime.optional().describe('Milliseconds. The default is one hour'),
});

export const tokenQuery = z.strictObject({
  after: agentQuery.shape.after,
  limit: agentQuery.shape.limit,
  revoked: z.boolean().optional().describe('Also list revoked tokens'),
});

export const tokenInfo = z.object({
  id: z.string(),
  kind: z.enum(['admin', 'operator', 'agent', 'enroll', 'share']),
  name: z.string().optional(),
  agent: z.string().optional(),
  tags: names.optional(),
  commands: names.optional(),
  services: names.optional(),
  files: names.optional(),
  readOnly: z.boolean().optional(),
  uses: z.int().optional(),
  used: z.int().optional(),
  maker: z.string().optional().describe('For a share, the id of the token that made it'),
  createdAt: time.optional(),
  expiresAt: time.optional(),
  revokedAt: time.optional(),
});

export const knownAgent = z.object({
  id: z.string(),
  tags: names,
  online: z.boolean(),
  suspended: z.boolean().optional().describe('True while it is offline, but its link may resume'),
  remoteAddress: z.string().optional(),
  version: z.string().optional(),
  connectedAt: time.optional(),
  lastSeen: time.optional(),
  roundTrip: z.number().optional().describe('Milliseconds'),
  node: z.string().optional().describe('In a cluster, the node that holds the link'),
  facts: z
    .record(z.string(), z.string())
    .optional()
    .describe('What the device last said about itself'),
});

export const agentDetails = knownAgent.extend({
  commands: z
    .array(
      z.object({
        name: z.string(),
        description: z.string().optional(),
        streaming: z.boolean(),
        timeout: z.int().optional().describe('Milliseconds that a run may take, if declared'),
        terminal: z.literal(true).optional().describe('Present if it can have a terminal'),
      }),
    )
    .optional()
    .describe('Absent while the agent cannot be asked'),
  services: z
    .array(z.object({ name: z.string(), protocol: z.literal('udp').optional() }))
    .optional(),
  folders: z.array(z.object({ name: z.string(), writable: z.boolean() })).optional(),
});

export const fileEntry = z.object({
  name: z.string(),
  type: z.enum(['file', 'folder', 'link', 'other']),
  size: z.int(),
  modified: z.string(),
});

export const fleetEvent = z.object({
  type: z.enum(['connect', 'disconnect', 'add', 'tags', 'facts', 'forget']),
  time,
  agent: knownAgent,
  reason: z.string().optional(),
});

export const errorBody = z.object({
  code: z.enum(ERROR_CODES),
  message: z.string(),
  details: z.unknown().optional(),
});

export type AgentQuery = z.infer<typeof agentQuery>;
export type AgentDetails = z.infer<typeof agentDetails>;
export type FileEntry = z.infer<typeof fileEntry>;
export type FleetEvent = z.infer<typeof fleetEvent>;
export type ShareRequest = z.infer<typeof shareRequest>;
export type TagChange = z.infer<typeof tagChange>;
export type TokenInfo = z.infer<typeof tokenInfo>;
export type TokenQuery = z.infer<typeof tokenQuery>;
export type TokenRequest = z.infer<typeof tokenRequest>;

/** Parses `value` with the schema. Throws INVALID_INPUT with a list of what is wrong. */
export function checked<T>(schema: z.ZodType<T>, value: unknown, what: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const known = schema instanceof z.ZodObject ? Object.keys(schema.shape).join(', ') : '';
  const faults = result.error.issues.slice(0, 5).map(({ code, path, message }) => {
    if (path.length > 0) return `${path.join('.')}: ${message}`;
    return code === 'unrecognized_keys' && known ? `${message}; the keys are ${known}` : message;
  });
  const message = `${what} is invalid: ${printable(clip(faults.join('; '), 1000))}`;
  throw new BackdialError('INVALID_INPUT', message);
}
