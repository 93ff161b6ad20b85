import { BackdialError } from '../base/errors.js';
import { MAX_DELAY, withDefaults } from '../base/options.js';
import { PING, SYN } from './frame.js';
import type { Sender } from './sender.js';
import type { Transport } from './transport.js';

export interface KeepAlive {
  /** Milliseconds between pings. */
  interval: number;
  /** Milliseconds of silence after a ping, before the link counts as dead. */
  timeout: number;
}

export function resolveKeepAlive(given?: Partial<KeepAlive>): KeepAlive {
  const { interval, timeout } = withDefaults(
    'keepAlive',
    { interval: 15_000, timeout: 15_000 },
    given,
  );
  return { interval: Math.min(interval, MAX_DELAY), timeout: Math.min(timeout, MAX_DELAY) };
}

export interface PingerHost {
  readonly sender: Sender;
  /** The connection is dead. */
  suspend(reason: BackdialError): void;
}

interface Ping {
  id: number;
  sentAt: number;
  /** How many bytes had been sent before this ping. */
  behind: number;
  settle?: (outcome: number | BackdialError) => void;
}

/** Unanswered keepalive pings are forgotten when there are more than this many. */
const MAX_UNANSWERED = 16;
/** Even a slow link can deliver this many bytes while a closing transport waits for its peer. */
const FEW_BYTES = 16 * 1024;

/** How many pings may be sent only to find a lower round trip. */
const SAMPLES = 8;

/** Measures the round trip, and ends a link from which nothing is heard. */
export class Pinger {
  /** The latest round trip, in milliseconds. */
  latest: number | undefined;
  lowest: number | undefined;
  readonly #host: PingerHost;
  readonly #transport: Transport;
  readonly #timeout: number;
  readonly #ticker: NodeJS.Timeout;
  #deadline: NodeJS.Timeout | undefined;
  #heardAtPing = 0;
  #heardAtTick = 0;
  /** How many of our bytes the peer is known to have received. */
  #confirmed = 0;
  #unanswered: Ping[] = [];
  #nextId = 0;

  constructor(
    host: PingerHost,
    transport: Transport,
    { interval, timeout }: KeepAlive,
    onlyWhenQuiet = false,
  ) {
    this.#host = host;
    this.#transport = transport;
    this.#timeout = timeout;
    const tick = onlyWhenQuiet ? () => this.#tickIfQuiet() : () => this.#tick();
    this.#ticker = setInterval(tick, interval).unref();
  }

  /** Sends a ping. `settle` gets the round trip, or the reason that the link closed. */
  ping(settle?: Ping['settle']): Ping {
    const behind = this.#host.sender.bytesSent;
    const ping = { id: this.#nextId++ >>> 0, sentAt: performance.now(), behind, settle };
    this.#unanswered.push(ping);
    this.#host.sender.control(PING, SYN, 0, ping.id);
    return ping;
  }

  /**
   * Measures again, unless that was done often enough. A link's first round trip is often too long,
   * because both ends are still busy starting.
   */
  sample(): void {
    if (this.#nextId < SAMPLES && this.#unanswered.length === 0) this.ping();
  }

  /**
   * Calls back when at most FEW_BYTES of what was sent can still be in transit, or when the link
   * has closed.
   */
  afterDelivery(callback: () => void): void {
    if (this.#host.sender.bytesSent - this.#confirmed > FEW_BYTES) this.ping(callback);
    else callback();
  }

  receivePong(id: number): void {
    const index = this.#unanswered.findIndex((ping) => ping.id === id);
    if (index < 0) return;
    const [ping] = this.#unanswered.splice(index, 1) as [Ping];
    this.latest = performance.now() - ping.sentAt;
    this.lowest = Math.min(this.latest, this.lowest ?? Infinity);
    this.#confirmed = Math.max(this.#confirmed, ping.behind);
    this.#disarm();
    ping.settle?.(this.latest);
  }

  stop(reason: BackdialError): void {
    clearInterval(this.#ticker);
    this.#disarm();
    for (const ping of this.#unanswered.splice(0)) ping.settle?.(reason);
  }

  #tickIfQuiet(): void {
    const { bytesHeard } = this.#transport;
    if (bytesHeard === this.#heardAtTick) this.#tick();
    this.#heardAtTick = bytesHeard;
  }

  // Sends a keepalive ping. Any byte received shows that the link is alive, because on a busy link
  // the pong is queued behind data.
  #tick(): void {
    if (this.#unanswered.length > MAX_UNANSWERED) {
      this.#unanswered = this.#unanswered.filter((ping) => ping.settle);
    }
    this.ping();
    if (this.#deadline && this.#transport.bytesHeard === this.#heardAtPing) return;
    this.#disarm();
    this.#heardAtPing = this.#transport.bytesHeard;
    // After this process has stalled, timers run before sockets are read. setImmediate lets the
    // waiting bytes be read before the check.
    const deadline = setTimeout(
      () => setImmediate(() => this.#checkSilence(deadline)),
      this.#timeout,
    );
    this.#deadline = deadline.unref();
  }

  #checkSilence(deadline: NodeJS.Timeout): void {
    if (deadline !== this.#deadline) return;
    this.#disarm();
    if (this.#transport.bytesHeard !== this.#heardAtPing) return;
    const message = `the link is dead: nothing was heard for ${this.#timeout} ms after a ping`;
    this.#host.suspend(new BackdialError('LINK_CLOSED', message));
  }

  #disarm(): void {
    clearTimeout(this.#deadline);
    this.#deadline = undefined;
  }
}
