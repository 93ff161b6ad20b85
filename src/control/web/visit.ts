import type { Downstream } from '../gateway/proxy-request.js';
import type { Outside } from '../http/outside.js';

/** Our own paths on a service's origin. The device never gets a request for one. */
export const OWN_PATHS = '/.backdial/';

/** A request for a service's host name. */
export interface Visit extends Downstream {
  /** The name alone, in lower case. */
  hostname: string;
  outside: Outside;
}
