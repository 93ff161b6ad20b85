import { Agent, type AgentOptions, type ClientRequestArgs } from 'node:http';
import { Duplex } from 'node:stream';
import { checkDuration } from '../base/options.js';
import type { MuxStream } from '../mux/stream.js';
import { countAsSocket } from './internals.js';

type OnConnection = (error: Error | null, stream: Duplex) => void;

/** Takes the place of a connection that is not yet open. It carries no data. */
class Placeholder extends Duplex {
  override _read(): void {
    // Nothing arrives.
  }

  override _write(): void {
    // Nothing leaves.
  }

  setTimeout(): this {
    return this;
  }
}

/** An `http.Agent` whose connections are streams to a device, whatever host a request names. */
export class StreamAgent extends Agent {
  readonly #dial: () => Promise<MuxStream>;

  constructor(dial: () => Promise<MuxStream>, options: AgentOptions) {
    super({ keepAlive: true, ...options });
    checkDuration('timeout', options.timeout ?? 0);
    this.#dial = dial;
  }

  // Node counts a connection towards `maxSockets` only once it is open, so in a burst every request
  // would dial. A placeholder is therefore counted during the dial. A failed dial is given to Node as
  // a connection that fails, because only then does Node start the next queued request.
  override createConnection(options: ClientRequestArgs, done?: OnConnection): undefined {
    const placeholder = new Placeholder();
    const removePlaceholder = countAsSocket(this, options, placeholder);
    const handOver = (stream: Duplex, failure?: Error): void => {
      removePlaceholder();
      done?.(null, stream);
      // This is deferred because the request adds its listeners on the next tick. The placeholder is
      // destroyed if `destroy` was called on the agent during the dial.
      if (failure ?? placeholder.destroyed) setImmediate(() => stream.destroy(failure));
    };
    const fail = (error: unknown): void => {
      handOver(
        new Placeholder().on('error', () => undefined),
        error as Error,
      );
    };
    this.#dial().then((stream) => {
      // A stream that has already failed would close before the request listens, and it would hang.
      if (stream.errored) fail(stream.errored);
      // Node expects `createConnection` to set the pool's timeout on the connection.
      else handOver(stream.setTimeout(options.timeout ?? 0));
    }, fail);
    return undefined;
  }
}
