import { randomBytes } from 'node:crypto';

/** Sent with an enrolment token. It carries the credential that the device has generated. */
export const CREDENTIAL_HEADER = 'Backdial-Credential';

const TOKEN = /^bd[es]?_([0-9a-f]{16})_[\w-]{43}$/;

/**
 * A public id and a secret of 256 bits. Enrolment tokens start with `bde`, shares with `bds`, and
 * all others with `bd`. Release 0.1.0 knows no `bds`, so it can never accept a share.
 */
export function newToken(prefix: 'bd' | 'bde' | 'bds'): string {
  return `${prefix}_${randomBytes(8).toString('hex')}_${randomBytes(32).toString('base64url')}`;
}

/** The public part of a token, or undefined for text that is not one. */
export function tokenIdOf(text: string): string | undefined {
  return TOKEN.exec(text)?.[1];
}

export function isEnrolmentToken(text: string): boolean {
  return text.startsWith('bde_');
}
