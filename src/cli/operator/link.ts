// Opens the operator link for `call --wait`. On a link, the input is sent only after the server has
// reached the device, so a call that has not started can be retried safely. Over HTTP, the caller
// cannot tell whether a call has started.
import { hasCode } from '../../base/errors.js';
import { type Client, type ConnectOptions, connect } from '../../client/client.js';
import { isLasting } from '../../net/connect-failure.js';
import { type Body, MAX_JSON } from './api.js';
import type { WAIT } from './many-devices.js';
import type { OperatorRun } from './operator-command.js';
import { RetryWindow } from './retry-window.js';
import type { Target } from './target.js';

/**
 * These limits are high, because the CLI has no flag to raise them. The device still applies its
 * own.
 */
const LIMITS = {
  inputBytes: MAX_JSON,
  resultBytes: MAX_JSON,
  linkBufferBytes: 2 * MAX_JSON,
};
const RECONNECT = { maxDelay: 1000 };

export interface Waiting {
  target: () => Target;
  retries: RetryWindow;
  signal: AbortSignal;
  name: string;
  body: Body | undefined;
  timeout: number | undefined;
}

export function isOutage(error: unknown): boolean {
  return hasCode(error, 'UNAVAILABLE', 'CONNECT_FAILED', 'TIMEOUT') && !isLasting(error);
}

export function inputOf(body: Body | undefined): unknown {
  if (body?.type !== 'application/json') return body?.bytes;
  return body.bytes.length > 0 ? JSON.parse(body.bytes.toString()) : undefined;
}

/** Opens an operator link. Every command that needs one opens it here. */
export function connectTo(target: Target, options: ConnectOptions): Promise<Client> {
  const { url, token, headers, tls, proxy, resume } = target;
  return connect(url, { token, headers, tls, proxy, resume, reconnect: RECONNECT, ...options });
}

export async function linkOnce({
  target,
  signal,
}: Pick<Waiting, 'target' | 'signal'>): Promise<Client> {
  return connectTo(target(), { signal, limits: LIMITS });
}

/** Connects to the server. If it is down, this retries for as long as `--wait` allows. */
export function openLink(call: Waiting): Promise<Client> {
  return call.retries.persist(() => linkOnce(call), isOutage);
}

/** Runs a command's work on a link, which is made within `--wait` and closed afterwards. */
export async function withLink<T>(
  { values, signal, target }: OperatorRun<{ wait: typeof WAIT }>,
  work: (client: Client) => Promise<T>,
): Promise<T> {
  const retries = new RetryWindow(values.wait ?? 0, signal);
  const client = await retries.persist(() => linkOnce({ target, signal }), isOutage);
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}
