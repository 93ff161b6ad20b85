import { BackdialError } from '../base/errors.js';
import { MAX_DELAY } from '../base/options.js';
import type { Description } from './commands.js';
import { DEFAULT_TIMEOUT } from './route.js';

/** The longest that a timeout declared by a device can make a caller wait. */
export const MAX_DECLARED_TIME = 3_600_000;
/** How long to wait before asking the device for its timeout. Most commands finish sooner. */
const ASK_AFTER = 2000;
/**
 * Extra time for the answer to arrive, since the device itself ends the run at the declared time.
 */
const MARGIN = 2000;

/**
 * The time limit of a call that was given no timeout. It is the default, or the `timeout` that the
 * device declares for the command if that is longer. In a broadcast, it can differ for each device.
 */
export class DeclaredTime {
  readonly #what: string;
  readonly #expire: (error: BackdialError) => void;
  readonly #ended = new AbortController();
  #limit: NodeJS.Timeout | undefined;
  #asking: NodeJS.Timeout | undefined;

  constructor(what: string, wait: number, expire: (error: BackdialError) => void) {
    this.#what = what;
    this.#expire = expire;
    this.#allow(DEFAULT_TIMEOUT + wait, 0);
  }

  /** The command has been sent. `describe` asks its device what it offers. */
  started(name: string, describe: (signal: AbortSignal) => Promise<Description>): void {
    const { signal } = this.#ended;
    const start = performance.now();
    const learn = ({ commands }: Description): void => {
      const declared = commands.find((command) => command.name === name)?.timeout ?? 0;
      if (signal.aborted || declared <= DEFAULT_TIMEOUT) return;
      const allowed = Math.min(declared, MAX_DECLARED_TIME);
      this.#allow(allowed, MARGIN - (performance.now() - start));
    };
    // If the device does not answer, the default applies.
    const ask = (): void => void describe(signal).then(learn, () => undefined);
    if (!signal.aborted) this.#asking = setTimeout(ask, ASK_AFTER);
  }

  clear(): void {
    clearTimeout(this.#limit);
    clearTimeout(this.#asking);
    this.#ended.abort();
  }

  #allow(time: number, adjustment: number): void {
    clearTimeout(this.#limit);
    if (time > MAX_DELAY) return;
    this.#limit = setTimeout(() => {
      this.#expire(new BackdialError('TIMEOUT', `${this.#what} timed out after ${time} ms`));
    }, time + adjustment);
  }
}
