import { Socket } from 'node:net';
import { addAbortSignal } from 'node:stream';
import { AbstractConnector, Redis } from 'ioredis';
import { connectTo } from '../../net/connect.js';
import { secure } from '../../net/socket.js';
import type { RedisSettings } from './address.js';

/** A Redis that owes an answer and is silent for this long counts as gone. */
const SILENCE = 3000;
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

/** Makes a client that has yet to connect. Nothing waits for Redis, and nothing is sent twice. */
export function createClient(settings: RedisSettings): Redis {
  // The client's own connector hears one error from a socket. TLS can raise a second, which would
  // end the process. Ours also reads the TLS options anew, so it sees a renewed certificate.
  class Connector extends AbstractConnector {
    #attempt: AbortController | undefined;

    constructor() {
      super(CLOSE_GRACE);
    }

    async connect(): Promise<Socket> {
      const attempt = (this.#attempt = new AbortController());
      const late = Object.assign(new Error('connect ETIMEDOUT'), { code: 'ETIMEDOUT' });
      const timer = setTimeout(() => attempt.abort(late), SILENCE);
      try {
        return (this.stream = await openSocket(settings, attempt.signal));
      } catch (error) {
        // After a rejection the client would never try again. After a closed socket, it does.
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
    socketTimeout: SILENCE,
    retryStrategy: (attempt) => Math.min(attempt * 50, 500),
    // After a failover, the name leads to the new primary and this socket to a replica.
    reconnectOnError: ({ message }) => message.startsWith('READONLY'),
  });
}
