import { isIP } from 'node:net';
import { invalidOption } from '../../base/options.js';

const LABELS = /^(?:[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?(?:\.|$))+$/;
/** A host name has at most 253 characters, and a service's label takes up to 64 of them. */
const LONGEST_DOMAIN = 189;

/** The domain below which services have their host names. */
export interface Domain {
  name: string;
  /** The scheme that browsers use, if the setting names one. */
  proto?: string;
  /** The port that browsers use, if the setting fixes it. It is empty for the scheme's default. */
  port?: string;
}

/** Parses `hub.example.com`, or a form with a scheme or a port such as `https://hub.example.com`. */
export function parseDomain(given: unknown): Domain {
  const text = typeof given === 'string' ? given : '';
  const proto = /^(https?):\/\//i.exec(text)?.[1]?.toLowerCase();
  const url = URL.parse(proto ? text : `http://${text}`);
  const name = url?.hostname.replace(/\.$/, '') ?? '';
  const valid = LABELS.test(name) && name.length <= LONGEST_DOMAIN && !isIP(name);
  if (!url || !valid || url.href !== `${url.origin}/`) {
    throw invalidOption('domain', 'a DNS name such as hub.example.com, with no * or path', given);
  }
  return { name, proto, port: proto ? url.port : /:(\d+)\/?$/.exec(text)?.[1] };
}

/** The name in a Host header, in the one form in which names are compared. */
export function hostnameOf(host = ''): string {
  return host.replace(/\.?(?::\d*)?$/, '').toLowerCase();
}
