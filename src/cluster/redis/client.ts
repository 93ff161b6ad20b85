import { Socket } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { AbstractConnector, Redis } from 'ioredis';
import { connectTo } from '../../net/connect.js';
import { secure } from '../../net/socket.js';
import type { RedisSettings } from './address.js';

/** Redis counts as down if it sends nothing for this many milliseconds while an answer is due. */
const RESPONSE_TIMEOUT = 3000;
const CLOSE_GRACE = 100;

async function openSocket({ address, tls }: RedisSettings, signal: AbortSignal): Promise<Socket> {
  const { host, port } = address;
  const tcp = addAbortSignal(signal, await connectTo({ host, port }, { signal }));
  try {
    return address.secure ? await secure(tcp, host, tls) : tcp;
  } catch (error) {
    tcp.destroy();
    throw error;
  }
}

/**
 * Creates a client that is not connected yet. It never queues a command while Redis is down, and
 * never sends a command twice.
 */
export function createClient(settings: RedisSettings): Redis {
  // The connector of ioredis handles only the first error of a socket. TLS can emit a second one,
  // which would crash the process. Our connector also reads the TLS options on every attempt, so it
  // picks up a renewed certificate.
  class Connector extends AbstractConnector {
    #attempt: AbortController | undefined;

    constructor() {
      super(CLOSE_GRACE);
    }

    async connect(): Promise<Socket> {
      const attempt = (this.#attempt = new AbortController());
      const late = Object.assign(new Error('connect ETIMEDOUT'), { code: 'ETIMEDOUT' });
      const timer = setTimeout(() => attempt.abort(late), RESPONSE_TIMEOUT);
      try {
        return (this.stream = await openSocket(settings, attempt.signal));
      } catch (error) {
        // Return a closed socket, because the client retries after that. It would never retry after
        // a rejection.
        this.firstError = attempt.signal.reason === late ? late : (error as Error);
        return new Socket().destroy();
      } finally {
        clearTimeout(timer);
        if (this.#attempt === attempt) this.#attempt = undefined;
      }
    }

    override disconnect(): void {
      this.#attempt?.abort();
      super.disconnect();
    }
  }
  const { host, port, db, username, password } = settings.address;
  return new Redis({
    ...{ host, port, db, username, password, Connector },
    protocol: 2,
    lazyConnect: true,
    enableOfflineQueue: false,
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
    autoResubscribe: false,
    socketTimeout: RESPONSE_TIMEOUT,
    retryStrategy: (attempt) => Math.min(attempt * 50, 500),
    // READONLY means that a failover has made this server a replica. Reconnect, because the host
    // name now points to the new primary.
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
  });
}
