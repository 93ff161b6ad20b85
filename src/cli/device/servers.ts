import { parseServerUrl } from '../../net/server-url.js';
import { usageError } from '../usage-error.js';
import type { AgentValues } from './agent-options.js';

/** The servers that the agent dials. Its arguments win over the `server` option. */
export function serversOf(args: string[], values: AgentValues): URL[] {
  const urls = args.length > 0 ? args.map(parseServerUrl) : (values.server ?? []);
  if (urls.length === 0) throw usageError('name the server, as in: backdial agent wss://HOST');
  return urls;
}
