import { isAscii } from 'node:buffer';
import type { SingleResult } from '../../../dialer/invoke.js';
import { weightOf } from '../../../protocol/weight.js';
import { sizeOf } from './allowance.js';
import type { Answer } from './answer.js';

type Field<T> = (given: unknown, answer: Answer) => T | undefined;

/** The GraphQL type `Result`. Aliases can repeat a value, so its size is counted on every read. */
export class Result {
  readonly contentType: string;
  readonly #value: unknown;
  #size: number | undefined;
  #base64: string | undefined;
  #text: { text: string; size: number } | undefined;

  constructor({ value, contentType }: Partial<SingleResult>) {
    this.#value = value;
    this.contentType = Buffer.isBuffer(value)
      ? (contentType ?? 'application/octet-stream')
      : 'application/json';
  }

  get size(): number {
    return (this.#size ??= sizeOf(this.#value));
  }

  /** The approximate memory that the value uses. */
  get weight(): number {
    return weightOf(this.#value);
  }

  readonly json: Field<unknown> = (_given, { allowance }) => {
    if (Buffer.isBuffer(this.#value)) return undefined;
    allowance.take(this.size);
    return this.#value;
  };

  readonly base64: Field<string> = (_given, answer) => {
    if (!Buffer.isBuffer(this.#value)) return undefined;
    answer.allowance.take(this.size);
    if (this.#base64 === undefined) answer.reserveMemory((this.size * 4) / 3);
    return (this.#base64 ??= this.#value.toString('base64'));
  };

  readonly text: Field<string> = (_given, answer) => {
    const { allowance } = answer;
    const value = this.#value;
    if (typeof value !== 'string' && !Buffer.isBuffer(value)) return undefined;
    allowance.take(this.size);
    if (!this.#text && Buffer.isBuffer(value))
      answer.reserveMemory(isAscii(value) ? value.length : 2 * value.length);
    // JSON escapes can make the text up to six times as large as the bytes.
    const text = this.#text?.text ?? value.toString();
    this.#text ??= { text, size: sizeOf(text) };
    allowance.take(this.#text.size - this.size);
    return text;
  };
}
