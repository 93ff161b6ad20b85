// The two ways to run a command on many devices. Over HTTP, the server makes the calls, and the
// remaining ones are lost if it stops. Over a link, the CLI makes the calls, and can continue after
// the server restarts.
import { BackdialError, errorFromBody, hasCode } from '../../base/errors.js';
import { MAX_DELAY } from '../../base/options.js';
import type { Client } from '../../client/client.js';
import { NoLinkError } from '../../client/no-link.js';
import type { BroadcastResult } from '../../dialer/broadcast.js';
import { Api, route } from './api.js';
import { type Call, type ResultLine, valueOf } from './call-one.js';
import { type Waiting, inputOf, isOutage, linkOnce, openLink } from './link.js';

/**
 * The largest input for a fan-out over a link, which sends it once for each device. A larger input
 * is sent to the server once, over HTTP.
 */
const LINK_INPUT_BYTES = 16 * 1024;
/** A link carries 4096 streams by default, so a higher concurrency than this uses HTTP. */
const LINK_CONCURRENCY = 4000;

export interface FanOut {
  total: number;
  results: AsyncIterable<BroadcastResult>;
}

export interface WaitingFanOut extends Waiting {
  tags: string[] | undefined;
  concurrency: number | undefined;
}

interface AgentLine extends ResultLine {
  id?: string;
  ok?: boolean;
  contentType?: string;
}

export async function fanOutOverHttp({ api, name, post }: Call): Promise<FanOut> {
  const response = await post(route`/v1/commands/${name}`);
  async function* results(): AsyncGenerator<BroadcastResult> {
    for await (const line of api.records<AgentLine>(response)) {
      const { id, ok, error, contentType } = line;
      if (id === undefined) throw errorFromBody(error, 'PROTOCOL_ERROR');
      yield ok
        ? { id, ok, result: valueOf(line), contentType }
        : { id, ok: false, error: errorFromBody(error, 'COMMAND_FAILED') };
    }
  }
  return { total: Number(response.headers['backdial-total']), results: results() };
}

/**
 * Calls the devices, and then closes the client. The wait for each device starts when its turn
 * comes.
 */
async function* callEach(
  client: Client,
  ids: string[],
  call: WaitingFanOut,
): AsyncGenerator<BroadcastResult> {
  const { name, body, timeout, signal } = call;
  const wait = call.retries.left;
  const concurrency = call.concurrency && Math.min(call.concurrency, LINK_CONCURRENCY);
  // If the server stays down, wait for it only once, and not again for each device in the queue.
  const giveUp = (): void => void client.close({ timeout: Infinity });
  const notCalled = new NoLinkError(
    new BackdialError(
      'LINK_CLOSED',
      'it did not come back within --wait, so this device was not called',
    ),
  );
  let outage: NodeJS.Timeout | undefined;
  client
    .on('disconnect', () => (outage = setTimeout(giveUp, Math.min(wait, MAX_DELAY)).unref()))
    .on('connect', () => clearTimeout(outage));
  try {
    const options = { ids, concurrency, wait, timeout, signal, declaredTime: true };
    for await (const line of client.broadcast(name, inputOf(body), options)) {
      yield line.error instanceof NoLinkError ? { id: line.id, ok: false, error: notCalled } : line;
    }
  } finally {
    clearTimeout(outage);
    await client.close();
  }
}

/**
 * Yields the results of an HTTP fan-out. If the server stopped before it called some devices, those
 * are then called over a link.
 */
async function* withSecondRound(
  results: FanOut['results'],
  call: WaitingFanOut,
): AsyncGenerator<BroadcastResult> {
  const missed: BroadcastResult[] = [];
  for await (const result of results) {
    const notCalled = hasCode(result.error, 'UNAVAILABLE', 'AGENT_OFFLINE');
    if (notCalled && call.retries.left > 0) missed.push(result);
    else yield result;
  }
  const ids = missed.map(({ id }) => id);
  const client = ids.length > 0 ? await openLink(call).catch(() => undefined) : undefined;
  yield* client ? callEach(client, ids, call) : missed;
}

/**
 * Opens a link, or returns undefined if a proxy allows HTTP but not WebSockets. Other errors are
 * not hidden by this, because they occur over HTTP too.
 */
async function linkIfAllowed(call: WaitingFanOut): Promise<Client | undefined> {
  try {
    return await linkOnce(call);
  } catch (error) {
    if (!isOutage(error)) return undefined;
    // Some proxies fail an upgrade as if the server were down, so check whether HTTP works. The
    // server may also have started just now.
    await new Api(call.target(), call.signal).json('GET', '/v1/me').catch(() => {
      throw error;
    });
    return linkOnce(call).catch((again: unknown) => {
      if (hasCode(again, 'UNAVAILABLE')) throw again;
      return undefined;
    });
  }
}

/**
 * Runs a fan-out that survives a restart of the server. The command runs at most once on each
 * device.
 */
export async function fanOutWaiting(
  call: WaitingFanOut,
  overHttp: () => Promise<FanOut>,
): Promise<FanOut> {
  const { tags, body, concurrency = 0, retries, signal } = call;
  if ((body?.bytes.length ?? 0) > LINK_INPUT_BYTES || concurrency > LINK_CONCURRENCY) {
    const { total, results } = await overHttp();
    return { total, results: withSecondRound(results, call) };
  }
  const client = await retries.persist(() => linkIfAllowed(call), isOutage);
  if (!client) return overHttp();
  const agents = await client.agents({ tags, offline: true, wait: retries.left, signal });
  const ids = agents.map(({ id }) => id);
  return { total: ids.length, results: callEach(client, ids, call) };
}
