// The first label of a service's host name.
import { createHash } from 'node:crypto';

/** A name that stands in a label as it is. It has no `--`, so a label splits in only one way. */
const PLAIN = /^[a-z0-9]+(?:-[a-z0-9]+)*$/;
const LONGEST_LABEL = 63;
/** Digits in base 36. A device may choose its own id, so its digest must resist a search. */
const AGENT_DIGITS = 20;
const SERVICE_DIGITS = 8;

function digest(text: string, digits: number): string {
  const hex = createHash('sha256').update(text).digest('hex');
  return BigInt(`0x${hex}`).toString(36).slice(-digits);
}

/** The part of a name that a label can show, for people to read. */
function readable(name: string, length: number): string {
  const dashed = name.toLowerCase().replace(/[^a-z0-9]+/g, '-');
  return dashed.slice(0, length).replace(/^-|-$/g, '') || 'x';
}

export function agentDigest(agent: string): string {
  return digest(agent, AGENT_DIGITS);
}

/**
 * Returns `SERVICE--AGENT`. If the names do not fit in a DNS label, they are shortened, and a third
 * part holds their digests. A label of two parts can never be equal to one of three.
 */
export function labelOf(agent: string, service: string): string {
  const label = `${service}--${agent}`;
  // A browser would decode a label that starts with `xn--` as an international name.
  const fits = label.length <= LONGEST_LABEL && service !== 'xn';
  if (fits && PLAIN.test(service) && PLAIN.test(agent)) return label;
  const first = readable(service, 15).replace(/^xn$/, 'xn0');
  return `${first}--${readable(agent, 16)}--${agentDigest(agent)}${digest(service, SERVICE_DIGITS)}`;
}

/** Splits a label. With a `digest`, the two names may have been shortened. */
export function splitLabel(label: string): { service: string; agent: string; digest?: string } {
  const [service = '', agent = '', digests] = label.split('--');
  return { service, agent, digest: digests?.slice(0, AGENT_DIGITS) };
}
