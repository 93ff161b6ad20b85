import { z } from 'zod';
import { BackdialError, messageOf } from '../../base/errors.js';
import { isObject } from '../../base/options.js';
import { printable } from '../../base/text.js';
import { ACCOUNT_FIELDS, CERTIFICATE_FIELDS } from '../acme/records.js';
import type { Kind, Store, Stored } from './store.js';

/**
 * The format version of every record. Raise it for any change that an older release cannot ignore.
 */
export const FORMAT = 1;

const base = { version: z.literal(FORMAT), id: z.string() };
const names = z.array(z.string());
const time = z.iso.datetime();

const token = z.object({
  ...base,
  /** Release 0.1.0 cannot read a share. It reports the record, and leaves it alone. */
  kind: z.enum(['admin', 'operator', 'agent', 'enroll', 'share']),
  /** SHA-256 of the whole token. */
  hash: z.string().regex(/^[0-9a-f]{64}$/),
  name: z.string().optional(),
  createdAt: time,
  expiresAt: time.optional(),
  /** A revoked token's record is kept for a time. See tokens/retention.ts. */
  revokedAt: time.optional(),
  /** The id that an agent's token or a share is tied to. */
  agent: z.string().optional(),
  /**
   * The tags that a device gets or, in an operator's token, the tags of the devices it may reach.
   */
  tags: names.optional(),
  commands: names.optional(),
  services: names.optional(),
  /** Release 0.1.0 ignores this, so a token that has it has `commands` too, which is a limit there. */
  files: names.optional(),
  readOnly: z.boolean().optional(),
  uses: z.int().optional(),
  used: z.int().optional(),
  /** The ids of enrolments that have taken one use of this token, and are not complete yet. */
  pending: names.optional(),
  /** Whether this token comes from a server's admin.token file. */
  local: z.boolean().optional(),
  /** The id of the token that made a share. */
  maker: z.string().optional(),
  /** `Access.adminMark`, if the share's maker is the admin token from the server's settings. */
  makerMark: z.string().optional(),
});

const device = z.object({
  ...base,
  tags: names,
  /** The id of the enrolment that created this record, if any. */
  claim: z.string().optional(),
  /**
   * The id of the device's newest token. It makes every new token change this record too, so that
   * concurrent changes are detected.
   */
  lastToken: z.string().optional(),
  /** Tells this device from a later one with its id. A record from release 0.1.0 has none. */
  instance: z.string().optional(),
  /** What the device said about itself. Release 0.1.0 ignores this field. */
  facts: z.record(z.string(), z.string()).optional(),
});

const lastSeenEntry = z.object({
  id: z.string(),
  lastSeen: time,
  remoteAddress: z.string().optional(),
  version: z.string().optional(),
});

/** A host name or a port that leads to a service with no token. It has `host` or `listen`. */
const publication = z.object({
  ...base,
  agent: z.string(),
  /** The `instance` of the device's record. The publication ends when they differ. */
  instance: z.string().optional(),
  service: z.string(),
  host: z.string().optional(),
  listen: z.object({ host: z.string(), port: z.int().min(1).max(65535) }).optional(),
  protocol: z.enum(['http', 'tcp', 'udp']),
  createdAt: time,
});

/** The record `key` has the key that seals cookies, and the record `tickets` the unused tickets. */
const signIns = z.object({
  ...base,
  key: z.string().optional(),
  tickets: z
    .array(z.object({ hash: z.string(), token: z.string(), sealed: z.string(), expiresAt: time }))
    .optional(),
});

const SCHEMAS = {
  tokens: token,
  devices: device,
  sightings: z.object({ ...base, devices: z.array(lastSeenEntry) }),
  publications: publication,
  acme: z.object({ ...base, ...ACCOUNT_FIELDS }),
  certificates: z.object({ ...base, ...CERTIFICATE_FIELDS }),
  signins: signIns,
} satisfies Record<Kind, z.ZodType>;

export type RecordOf<K extends Kind> = z.infer<(typeof SCHEMAS)[K]>;
export type TokenRecord = RecordOf<'tokens'>;
export type DeviceRecord = RecordOf<'devices'>;
export type PublicationRecord = RecordOf<'publications'>;
export type LastSeen = z.infer<typeof lastSeenEntry>;

export function encodeStored(record: RecordOf<Kind>): string {
  return `${JSON.stringify(record)}\n`;
}

/** Throws UNSUPPORTED for a record from a later release, and UNAVAILABLE for a damaged one. */
export function decodeStored<K extends Kind>(
  store: Store,
  kind: K,
  { place, text }: Stored,
): RecordOf<K> {
  const damaged = (reason: string): BackdialError => {
    const message = `the record ${place} is damaged (${reason}); restore it from a backup, or remove it`;
    return new BackdialError('UNAVAILABLE', printable(message));
  };
  let value: unknown;
  try {
    value = JSON.parse(text.trim());
  } catch (error) {
    throw damaged(messageOf(error).replace(/, .*".*/s, ''));
  }
  if (isObject(value) && typeof value.version === 'number' && value.version > FORMAT) {
    const message = `the record ${place} has format ${value.version}, from a later release; upgrade backdial`;
    throw new BackdialError('UNSUPPORTED', printable(message));
  }
  const { data, error } = SCHEMAS[kind].safeParse(value);
  if (!data) throw damaged(`${error.issues[0]?.path.join('.') || 'it'} is missing or malformed`);
  if (store.placeOf(kind, data.id) !== place) throw damaged('its id does not match its name');
  return data as RecordOf<K>;
}
