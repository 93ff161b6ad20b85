import type { IncomingHttpHeaders } from 'node:http';

/** Offers a resumable link, grants one, or resumes one. See docs/protocol.md. */
export const RESUME_HEADER = 'Backdial-Resume';

export interface ResumeFields {
  /** The session's id, which the server chose. */
  session?: string;
  /** Proves that the session is the sender's own. */
  secret?: string;
  /** The count of the session's bytes that the sender has received. */
  received?: number;
  /** Milliseconds for which the session is to be kept without a connection. */
  grace?: number;
}

export function formatResume(fields: ResumeFields): Record<string, string> {
  const pairs = Object.entries(fields).map(([name, value]) => `${name}=${String(value)}`);
  return { [RESUME_HEADER]: pairs.join('; ') };
}

/** A field that is unknown or malformed is left out. */
export function parseResume(headers: IncomingHttpHeaders): ResumeFields {
  const text = headers[RESUME_HEADER.toLowerCase()];
  if (typeof text !== 'string') return {};
  const field = (name: string, form: string): string | undefined =>
    new RegExp(`(?:^|;)\\s*${name}=(${form})\\s*(?:;|$)`).exec(text)?.[1];
  const count = (name: string): number | undefined => {
    const digits = field(name, '\\d{1,15}');
    return digits === undefined ? undefined : Number(digits);
  };
  return {
    session: field('session', '[\\w.-]{1,128}'),
    secret: field('secret', '[\\w-]{1,128}'),
    received: count('received'),
    grace: count('grace'),
  };
}
