import type { MuxStream } from '../../mux/stream.js';

/**
 * The longest that a stream stays idle in the pool. A request fails, and is not retried, if the
 * service closes the connection at the same moment. The time is therefore below the five seconds
 * that many servers allow, and below any timeout in the service's Keep-Alive header.
 */
const IDLE_TIME = 4000;
const IDLE_MARGIN = 1500;
const IDLE_STREAMS = 64;

interface IdleStream {
  stream: MuxStream;
  /** Removes the stream from the pool. */
  remove(): void;
}

function idleTime(keepAlive: unknown): number {
  const seconds = /\btimeout=(\d+)/.exec(String(keepAlive))?.[1] ?? Infinity;
  return Math.min(IDLE_TIME, Number(seconds) * 1000 - IDLE_MARGIN);
}

/** Keeps idle streams for reuse by later HTTP requests. The key says who may reuse a stream. */
export class Pool {
  readonly #idle = new Map<string, IdleStream[]>();

  /** Takes the most recently used stream, which the service is least likely to be closing. */
  take(key: string): MuxStream | undefined {
    const last = this.#idle.get(key)?.findLast(({ stream }) => stream.readable);
    last?.remove();
    return last?.stream.ref();
  }

  /** Adds an idle stream. `keepAlive` is the Keep-Alive header of its last response. */
  put(key: string, stream: MuxStream, keepAlive: unknown): void {
    const others = this.#idle.get(key) ?? [];
    const time = idleTime(keepAlive);
    if (!stream.readable || time <= 0 || others.length >= IDLE_STREAMS) {
      stream.destroySoon();
      return;
    }
    const remove = (): void => {
      clearTimeout(timer);
      stream.off('data', retire).off('end', retire).off('close', retire);
      others.splice(others.indexOf(idle), 1);
      if (others.length === 0) this.#idle.delete(key);
    };
    const retire = (): void => {
      remove();
      stream.destroySoon();
    };
    const idle = { stream, remove };
    const timer = setTimeout(retire, time).unref();
    // Close the stream if unexpected bytes arrive. They would be read as the next request's
    // response.
    stream.on('data', retire).on('end', retire).on('close', retire).resume().unref();
    others.push(idle);
    this.#idle.set(key, others);
  }
}
