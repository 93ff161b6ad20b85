import type { Session } from '../../mux/session.js';
import type { ResumableTransport } from './resumable-transport.js';

/** Time is counted in ticks, so that a pause of this process is not taken for silence. */
const TICK = 500;
/** The least silence after which bytes that were sent count as lost. */
const MIN_SILENCE = 2000;
/** While streams were in use this recently, a quiet link is probed after PROBE_AFTER. */
const RECENT = 30_000;
const PROBE_AFTER = 1000;

export interface SilenceListener {
  /** Called at each tick while sent bytes have long gone unanswered. */
  silent(): void;
  heard(): void;
}

/**
 * Notices at the dialling end that a connection drops its packets in silence. It runs only while
 * there is traffic, and sends nothing on an idle link, since mobile data is paid for.
 */
export class SilenceWatch {
  readonly #transport: ResumableTransport;
  readonly #session: Session;
  readonly #listener: SilenceListener;
  #timer: NodeJS.Timeout | undefined;
  #bytesHeard = 0;
  #streamFrames = 0;
  /** Milliseconds since anything was heard, and since a stream was used. */
  #quiet = 0;
  #unused = Infinity;
  /** Milliseconds of that quiet during which an acknowledgement was due. */
  #unanswered = 0;

  constructor(transport: ResumableTransport, session: Session, listener: SilenceListener) {
    this.#transport = transport;
    this.#session = session;
    this.#listener = listener;
  }

  start(): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK).unref();
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#quiet = this.#unanswered = 0;
  }

  #tick(): void {
    const { bytesHeard, unacknowledged } = this.#transport;
    const { streamFrames, lowestRoundTrip = 0 } = this.#session;
    this.#unused = streamFrames === this.#streamFrames ? this.#unused + TICK : 0;
    this.#streamFrames = streamFrames;
    if (bytesHeard !== this.#bytesHeard) {
      this.#bytesHeard = bytesHeard;
      this.#quiet = this.#unanswered = 0;
      this.#listener.heard();
    } else {
      this.#quiet += TICK;
    }
    if (unacknowledged > 0) {
      if (this.#unanswered >= Math.max(MIN_SILENCE, 4 * lowestRoundTrip)) this.#listener.silent();
      this.#unanswered += TICK;
    } else if (this.#unused >= RECENT) {
      this.stop();
    } else if (this.#quiet >= PROBE_AFTER) {
      this.#session.probe();
    }
  }
}
