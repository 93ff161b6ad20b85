// The schemas of the requests and responses for publications.
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { z } from 'zod';
import { parseTcpAddress } from '../../base/address.js';
import { BackdialError, messageOf } from '../../base/errors.js';
import { printable, quote } from '../../base/text.js';
import { agentId, checked } from '../schemas.js';
import type { PublicationRecord } from '../store/records.js';

export const publicationRequest = z.strictObject({
  agent: agentId,
  service: z
    .string()
    .min(1)
    .max(256)
    .refine((text) => printable(text) === text, 'must have no control characters'),
  host: z.string().max(1000).optional().describe('A host name. Give this or `listen`'),
  listen: z
    .union([z.string().max(300), z.int()])
    .optional()
    .describe('HOST:PORT, or a port on loopback. Port 0 takes a free one'),
});

export const publicationInfo = z.object({
  id: z.string().describe('The host name, or the address'),
  agent: z.string(),
  service: z.string(),
  protocol: z.enum(['http', 'tcp', 'udp']),
  host: z.string().optional(),
  listen: z.string().optional(),
  createdAt: z.iso.datetime(),
  error: z.string().optional().describe('Why the node that answers does not serve it now'),
});

export type PublicationRequest = z.infer<typeof publicationRequest>;
export type PublicationInfo = z.infer<typeof publicationInfo>;

/** What a request asks for, with its host name or address in the form that is stored. */
export type Wanted = Pick<PublicationRecord, 'agent' | 'service' | 'host' | 'listen'>;

const LABEL = /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/;

function invalid(message: string): BackdialError {
  return new BackdialError('INVALID_INPUT', message);
}

/** Returns a host name as a browser sends it: in lower case, in punycode, with no final dot. */
function hostName(written: string): string {
  // `domainToASCII` would silently drop a path or a port.
  const name = /[/:?#@\\%\s]/.test(written) ? '' : domainToASCII(written).replace(/\.$/, '');
  const labels = name.split('.');
  const wellFormed = name.length <= 253 && labels.every((label) => LABEL.test(label));
  if (wellFormed && labels.length > 1 && !isIP(name)) return name;
  const form = 'write one such as shop.example.com, with no scheme, port, path or wildcard';
  throw invalid(`${quote(written)} is not a host name; ${form}`);
}

export function readRequest(given: PublicationRequest): Wanted {
  const { host, listen, ...target } = checked(publicationRequest, given, 'the request');
  if ((host === undefined) === (listen === undefined)) throw invalid('give either host or listen');
  if (host !== undefined) return { ...target, host: hostName(host) };
  try {
    return { ...target, listen: parseTcpAddress(String(listen)) };
  } catch (error) {
    throw invalid(messageOf(error));
  }
}
