import { BackdialError } from './errors.js';
import { MAX_DELAY, checkDuration, checkObject, invalidOption } from './options.js';

/** The options of every operation that waits. */
export interface WaitOptions {
  signal?: AbortSignal;
  /** Milliseconds. `Infinity` waits for ever. */
  timeout?: number;
}

/** Throws if the options are invalid. Use it to check them before any work has started. */
export function checkWait(options: WaitOptions = {}): void {
  checkObject('the options', options, 'an object such as { timeout }');
  checkDuration('timeout', options.timeout ?? 0);
  if (options.signal !== undefined) checkSignal(options.signal);
}

function checkSignal(signal: unknown): void {
  if (!(signal instanceof AbortSignal)) throw invalidOption('signal', 'an AbortSignal', signal);
}

/**
 * Lets all the deadlines on one signal share one listener. Node warns when a signal has more than
 * ten listeners, and adding one gets slower as their number grows. The listener is removed with the
 * last deadline, because Node keeps a signal from `AbortSignal.any` in memory while it has one.
 */
class SignalWatch {
  static readonly #all = new WeakMap<AbortSignal, SignalWatch>();
  readonly #signal: AbortSignal;
  readonly #deadlines = new Set<Deadline>();

  private constructor(signal: AbortSignal) {
    this.#signal = signal;
    SignalWatch.#all.set(signal, this);
  }

  static of(signal: AbortSignal): SignalWatch {
    return SignalWatch.#all.get(signal) ?? new SignalWatch(signal);
  }

  add(deadline: Deadline): this {
    if (this.#deadlines.size === 0) this.#signal.addEventListener('abort', this.#abort);
    this.#deadlines.add(deadline);
    return this;
  }

  delete(deadline: Deadline): void {
    if (!this.#deadlines.delete(deadline) || this.#deadlines.size > 0) return;
    this.#signal.removeEventListener('abort', this.#abort);
  }

  readonly #abort = (): void => {
    for (const deadline of this.#deadlines) deadline.abort(this.#signal.reason);
  };
}

/**
 * Combines a timeout and an abort signal. It has one listener at a time, which is the current step
 * of the work. Time counts from construction, but the timer is created only for the first listener,
 * because much work never has to wait.
 */
export class Deadline {
  /** Set when the signal fires, or when the time runs out after `onExpiry` has been called. */
  error: BackdialError | undefined;
  readonly #what: string;
  readonly #timeout: number;
  readonly #start = performance.now();
  #timer: NodeJS.Timeout | undefined;
  #cleared = false;
  #watch: SignalWatch | undefined;
  #listener: ((error: BackdialError) => void) | undefined;

  /** `what` names the work in errors, as in `the command "reload"`. */
  constructor(what: string, { signal, timeout }: WaitOptions = {}, defaultTimeout = Infinity) {
    this.#what = what;
    this.#timeout = checkDuration('timeout', timeout ?? defaultTimeout);
    if (signal === undefined) return;
    checkSignal(signal);
    if (signal.aborted) this.abort(signal.reason);
    else this.#watch = SignalWatch.of(signal).add(this);
  }

  /** Whole milliseconds left, or undefined when there is no time limit. */
  get remaining(): number | undefined {
    return this.#timeout > MAX_DELAY ? undefined : Math.max(1, this.#left());
  }

  /** Replaces the listener. It runs at once if the deadline has already passed. */
  onExpiry(listener: (error: BackdialError) => void): void {
    if (!this.#timer && !this.#cleared && this.#timeout <= MAX_DELAY) this.#setTimer();
    if (this.error) listener(this.error);
    else this.#listener = listener;
  }

  /** Settles as `work` does, unless the deadline comes first. */
  race<T>(work: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.onExpiry(reject);
      work.then(resolve, reject);
    });
  }

  abort(cause?: unknown): void {
    this.expire(new BackdialError('ABORTED', `${this.#what} was cancelled`, { cause }));
  }

  clear(): void {
    this.#cleared = true;
    clearTimeout(this.#timer);
    this.#watch?.delete(this);
    this.#listener = undefined;
  }

  #left(): number {
    return Math.ceil(this.#start + this.#timeout - performance.now());
  }

  #setTimer(): void {
    const left = this.#left();
    if (left < 0) this.#timeOut();
    else this.#timer = setTimeout(() => this.#timeOut(), left);
  }

  #timeOut(): void {
    this.expire(new BackdialError('TIMEOUT', `${this.#what} timed out after ${this.#timeout} ms`));
  }

  /** Ends the wait now, with this error. */
  expire(error: BackdialError): void {
    const listener = this.#listener;
    this.error ??= error;
    this.clear();
    listener?.(error);
  }
}

/** Runs `work` under a deadline, and clears the deadline afterwards. */
export async function within<T>(
  what: string,
  options: WaitOptions | undefined,
  defaultTimeout: number,
  work: (deadline: Deadline) => Promise<T>,
): Promise<T> {
  const deadline = new Deadline(what, options, defaultTimeout);
  try {
    if (deadline.error) throw deadline.error;
    return await work(deadline);
  } finally {
    deadline.clear();
  }
}

/** Waits for `work` until the deadline, and then stops waiting without an error. */
export async function waitAtMost(
  work: Promise<unknown>,
  options: WaitOptions | undefined,
  defaultTimeout: number,
): Promise<void> {
  const deadline = new Deadline('the wait', options, defaultTimeout);
  await deadline.race(work).catch(() => undefined);
  deadline.clear();
}
