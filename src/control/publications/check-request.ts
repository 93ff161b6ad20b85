import { BackdialError } from '../../base/errors.js';
import { clip, quote } from '../../base/text.js';
import { RAW_SERVICE } from '../../protocol/preface.js';
import type { AgentDetails } from '../schemas.js';
import type { PublicationRecord } from '../store/records.js';
import type { Wanted } from './schemas.js';

/** Refuses the host name by which the admin has reached the API, since it is the console's too. */
export function checkNotOwnHost({ host }: Wanted, reachedAs: string | undefined): void {
  const own = URL.parse(`http://${reachedAs ?? ''}`)?.hostname.replace(/\.$/, '');
  if (host === undefined || host !== own) return;
  throw new BackdialError('CONFLICT', `${host} is the name of this server; choose another`);
}

/**
 * Returns the protocol that a publication carries. A device that is online must offer the service.
 * One that is offline cannot be asked, and may be published all the same.
 */
export function protocolOf(
  { host, service }: Wanted,
  { id, services }: AgentDetails,
): PublicationRecord['protocol'] {
  const offered = services?.find(({ name }) => name === service);
  if (services && !offered && service !== RAW_SERVICE) {
    const names = clip(services.map(({ name }) => quote(name)).join(', '), 500) || 'none';
    const message = `${quote(id)} has no service ${quote(service)}; it offers ${names}`;
    throw new BackdialError('UNKNOWN_SERVICE', message);
  }
  if (host === undefined) return offered?.protocol ?? 'tcp';
  if (offered?.protocol !== 'udp') return 'http';
  throw new BackdialError('INVALID_INPUT', `${quote(service)} is UDP, so publish it on a port`);
}
