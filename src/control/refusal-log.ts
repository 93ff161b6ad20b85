import { type BackdialError, hasCode } from '../base/errors.js';
import { LineRate } from '../base/line-rate.js';
import type { Log } from '../base/log.js';

const LINES = 100;
const LINES_FOR_AN_ADDRESS = 10;

/** Logs refused agents. It is rate limited, so that a flood of attempts cannot fill the log. */
export class RefusalLog {
  readonly #log: Log;
  readonly #rate = new LineRate<string | undefined>(LINES_FOR_AN_ADDRESS, LINES);
  #unlogged = 0;

  constructor(log: Log) {
    this.#log = log;
  }

  note(error: BackdialError, address: string | undefined): void {
    const fields = { address, code: error.code, reason: error.message };
    if (!hasCode(error, 'UNAUTHORIZED', 'FORBIDDEN', 'LIMIT_EXCEEDED')) {
      this.#log.debug('agent refused', fields);
    } else if (this.#rate.take(address)) {
      this.#log.warn('agent refused', { ...fields, unlogged: this.#unlogged || undefined });
      this.#unlogged = 0;
    } else {
      this.#log.debug('agent refused', fields);
      this.#unlogged++;
    }
  }
}
