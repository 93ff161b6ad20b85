import { formatBytes } from './format.js';

/** No progress is shown for the first this many milliseconds, so quick work prints none. */
const QUIET = 500;
const REDRAW = 100;
const CLEAR_LINE = '\r\x1b[K';

/** A progress line that is redrawn in place on standard error. It is shown only on a terminal. */
export class Progress {
  readonly #timer: NodeJS.Timeout | undefined;
  #shown = '';

  /** `describe` is given the seconds that have passed. */
  constructor(describe: (seconds: number) => string) {
    const { stderr } = process;
    if (!stderr.isTTY || process.env.TERM === 'dumb') return;
    const start = performance.now();
    this.#timer = setInterval(() => {
      const elapsed = performance.now() - start;
      if (elapsed < QUIET) return;
      const line = describe(elapsed / 1000).slice(0, (stderr.columns || 80) - 1);
      if (line !== this.#shown) stderr.write(CLEAR_LINE + line);
      this.#shown = line;
    }, REDRAW).unref();
  }

  /**
   * Erases the line so that other output can be printed. It is then drawn again below that output.
   */
  clear(): void {
    if (this.#shown) process.stderr.write(CLEAR_LINE);
    this.#shown = '';
  }

  stop(): void {
    clearInterval(this.#timer);
    this.clear();
  }
}

export function describeTransfer(done: number, total: number | undefined, seconds: number): string {
  const share = total ? ` of ${formatBytes(total)} (${Math.floor((100 * done) / total)}%)` : '';
  return `${formatBytes(done)}${share}, ${formatBytes(done / Math.max(seconds, 0.001))}/s`;
}
