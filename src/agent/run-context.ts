import { BackdialError } from '../base/errors.js';
import { MAX_DELAY } from '../base/options.js';
import type { CommandContext } from '../dialer/commands.js';

/**
 * The context that a handler receives. Creating the signal and its timer takes longer than running
 * a small command, so they are created only when the handler reads `signal`.
 */
export class RunContext implements CommandContext {
  static readonly #OWN_SIGNAL: PropertyDescriptor = {
    ...Object.getOwnPropertyDescriptor(this.prototype, 'signal'),
    enumerable: true,
  };

  #reason: BackdialError | undefined;
  #controller: AbortController | undefined;
  #timer: NodeJS.Timeout | undefined;
  #over = false;
  readonly #start = performance.now();
  readonly #timeout: number;
  readonly #owner: { timedOut(error: BackdialError): void };

  constructor(timeout: number, owner: { timedOut(error: BackdialError): void }) {
    this.#timeout = timeout;
    this.#owner = owner;
  }

  /** Makes `signal` a property of this object, since `{ ...context }` leaves out a class's getters. */
  makeCopyable(): void {
    Object.defineProperty(this, 'signal', RunContext.#OWN_SIGNAL);
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      if (this.#reason) this.#controller.abort(this.#reason);
      this.startTimer();
    }
    return this.#controller.signal;
  }

  get cancelled(): boolean {
    return this.#reason !== undefined;
  }

  startTimer(): void {
    if (this.#over || this.#timer || this.#timeout > MAX_DELAY) return;
    const left = Math.max(0, Math.ceil(this.#start + this.#timeout - performance.now()));
    this.#timer = setTimeout(() => {
      const message = `the command timed out on the device after ${this.#timeout} ms`;
      this.#owner.timedOut(new BackdialError('TIMEOUT', message));
    }, left);
  }

  cancel(reason: BackdialError): void {
    if (this.#over) return;
    this.finish();
    this.#reason = reason;
    this.#controller?.abort(reason);
  }

  finish(): void {
    this.#over = true;
    clearTimeout(this.#timer);
  }
}
