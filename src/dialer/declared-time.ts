import { BackdialError } from '../base/errors.js';
import { MAX_DELAY } from '../base/options.js';
import type { Description } from './commands.js';
import { DEFAULT_TIMEOUT } from './route.js';

/** The longest that a device's own word can make a caller wait. */
export const MAX_DECLARED_TIME = 3_600_000;
/** Most commands have answered by now, and their devices are never asked. */
const ASK_AFTER = 2000;
/** The device ends the run itself at the declared time, and its answer needs a moment. */
const MARGIN = 2000;

/**
 * The time limit of a call whose caller named none: the default, or the longer `timeout` that the
 * device declares for the command. Each device of a fan-out may declare another.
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
    // If the device cannot say, the default holds.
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
