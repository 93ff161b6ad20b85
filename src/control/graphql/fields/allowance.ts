import type { BackdialError, ErrorBody } from '../../../base/errors.js';
import type { Limits } from '../../../base/limits.js';
import { clip } from '../../../base/text.js';
import { jsonSize } from '../../../protocol/weight.js';
import { overLimit } from '../errors.js';

const BRIEF_MESSAGE = 200;

/** The length of a buffer, or the size of any other value as JSON. */
export function sizeOf(value: unknown): number {
  if (Buffer.isBuffer(value)) return value.length;
  return value === undefined ? 0 : jsonSize(value);
}

/**
 * Limits the bytes from devices in one GraphQL answer. A value that does not fit is refused, and
 * does not count against the limit.
 */
export class Allowance {
  readonly #limits: Limits;
  #left: number;
  #refusal: BackdialError | undefined;

  constructor(limits: Limits) {
    this.#limits = limits;
    this.#left = limits.graphqlResultBytes;
  }

  get refusal(): BackdialError {
    const what = 'the device answered, but with this the results in the answer would be over';
    const remedy = ' bytes; use a subscription or the HTTP API';
    return (this.#refusal ??= overLimit(what, this.#limits, 'graphqlResultBytes', remedy));
  }

  admits(bytes: number): boolean {
    if (bytes > this.#left) return false;
    this.#left -= bytes;
    return true;
  }

  take(bytes: number): void {
    if (!this.admits(bytes)) throw this.refusal;
  }

  /** Truncates an error if `times` copies of it do not fit. An error is never dropped. */
  fit({ code, message, details }: ErrorBody, times = 1): ErrorBody {
    const whole = { code, message, details };
    const small = details === undefined && message.length <= BRIEF_MESSAGE;
    if (small || this.admits(sizeOf(whole) * times)) return whole;
    return { code, message: clip(message, BRIEF_MESSAGE) };
  }
}
