import { BackdialError } from '../../base/errors.js';
import { quote } from '../../base/text.js';
import { RAW_SERVICE } from '../../protocol/preface.js';
import type { AgentDetails } from '../schemas.js';

/** Throws if a browser could not open this service. A device that is offline cannot be asked. */
export function checkWebService({ id, services }: AgentDetails, name: string): void {
  const found = services?.find((each) => each.name === name);
  if (found?.protocol === 'udp') {
    const message = `the service ${quote(name)} is UDP, which a browser cannot open; use forward`;
    throw new BackdialError('INVALID_INPUT', message);
  }
  if (!services || found || name === RAW_SERVICE) return;
  const offered = services.slice(0, 10).map((each) => quote(each.name));
  const message = `${quote(id)} has no service ${quote(name)}; it has ${offered.join(', ') || 'none'}`;
  throw new BackdialError('UNKNOWN_SERVICE', message);
}
