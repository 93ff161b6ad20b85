// The fields of the stored records. `store/records.ts` adds the version and the id.
import { z } from 'zod';

const time = z.iso.datetime();

/** The account at one CA. Its id is the URL of the CA's directory. */
export const ACCOUNT_FIELDS = {
  key: z.string(),
  /** The CA has asked for no requests before this time. */
  notBefore: time.optional(),
  /** The node that is ordering now, and the challenge that every node must answer for it. */
  lease: z
    .object({
      holder: z.string(),
      until: time,
      challenge: z
        .object({
          name: z.string(),
          type: z.string(),
          token: z.string(),
          keyAuthorization: z.string(),
        })
        .optional(),
    })
    .optional(),
};

/** One name at one CA. It exists from the moment when the name is wanted. */
export const CERTIFICATE_FIELDS = {
  name: z.string(),
  /** The device, if the name is the host of one of its services. */
  agent: z.string().optional(),
  createdAt: time,
  issued: z
    .object({
      cert: z.string(),
      key: z.string(),
      at: time,
      expiresAt: time,
      /** The type of the last challenge that was passed. */
      challenge: z.string().optional(),
    })
    .optional(),
  /** The orders that have failed since the last success. `retryAfter` is in milliseconds. */
  failure: z
    .object({ count: z.int().min(1), at: time, reason: z.string(), retryAfter: z.number() })
    .optional(),
};
