import { BackdialError, type ErrorCode, isErrorCode } from '../../base/errors.js';
import type { AgentChannel } from '../../dialer/route.js';
import type { ChannelObserver } from '../../mux/channel.js';
import type { Preface } from '../../protocol/preface.js';
import * as records from '../../protocol/records.js';

export type Outcome = 'ok' | ErrorCode;

export interface OutcomeListener {
  /** A service was reached, or a command has begun to stream. */
  opened(): void;
  ended(outcome: Outcome): void;
}

/** How many bytes of a failure record are kept. This is enough to find its error code. */
const FAILURE_HEAD = 256;

/** Returns the cause of an abort if that is one of our errors, such as a timeout. */
export function rootOf(error: BackdialError): BackdialError {
  return error.code === 'ABORTED' && error.cause instanceof BackdialError ? error.cause : error;
}

/**
 * Finds the outcome of a stream by reading the headers of its records. It keeps no payload. It
 * works the same whether the stream ends in this server or is relayed to an operator.
 */
export class OutcomeWatcher implements ChannelObserver {
  readonly #listener: OutcomeListener;
  readonly #raw: boolean;
  #verdictDue: boolean;
  #state: 'waiting' | 'streaming' | 'open' | 'done' | Outcome = 'waiting';
  #headerBytes = 0;
  #type = 0;
  #left = 0;
  #failure = '';

  constructor({ relayed, ready }: AgentChannel, { type }: Preface, listener: OutcomeListener) {
    this.#listener = listener;
    this.#raw = type === 'raw' || ready === true;
    this.#verdictDue = relayed;
    if (this.#raw && !relayed) this.#begin('open');
  }

  received(bytes: Buffer): void {
    for (let at = 0; at < bytes.length && this.#skimming();) {
      at =
        this.#headerBytes < records.RECORD_HEADER ? this.#header(bytes, at) : this.#body(bytes, at);
      if (this.#headerBytes === records.RECORD_HEADER && this.#left === 0) this.#recordEnded();
    }
  }

  closed(error: BackdialError | undefined): void {
    const state = this.#state;
    if (isErrorCode(state)) this.#listener.ended(state);
    // A caller may close as soon as it has read the last record, which resets the stream.
    else if (error && state !== 'done') this.#listener.ended(rootOf(error).code);
    else this.#listener.ended(this.#skimming() ? 'PROTOCOL_ERROR' : 'ok');
  }

  #skimming(): boolean {
    return this.#state === 'waiting' || this.#state === 'streaming';
  }

  #header(bytes: Buffer, at: number): number {
    const byte = bytes[at] as number;
    if (this.#headerBytes++ === 0) this.#type = byte;
    else this.#left = this.#left * 256 + byte;
    return at + 1;
  }

  #body(bytes: Buffer, at: number): number {
    const end = Math.min(bytes.length, at + this.#left);
    if (this.#type === records.FAILURE && this.#failure.length < FAILURE_HEAD) {
      this.#failure += bytes.toString('latin1', at, Math.min(end, at + FAILURE_HEAD));
    }
    this.#left -= end - at;
    return end;
  }

  #recordEnded(): void {
    const type = this.#type;
    this.#headerBytes = 0;
    if (type === records.FAILURE) {
      const code = /"code"\s*:\s*"(\w+)"/.exec(this.#failure)?.[1];
      const believed =
        isErrorCode(code) && (this.#verdictDue || records.AGENT_CODES.includes(code));
      this.#state = believed ? code : 'COMMAND_FAILED';
    } else if (this.#verdictDue) {
      this.#verdictDue = false;
      if (this.#raw) this.#begin('open');
    } else if (this.#state === 'streaming') {
      if (type === records.STREAM_DONE) this.#state = 'done';
    } else if (type === records.READY || type === records.STREAM_START) {
      this.#begin(type === records.READY ? 'open' : 'streaming');
    } else if (type !== records.CONTENT_TYPE) {
      this.#state = 'ok';
    }
  }

  #begin(state: 'open' | 'streaming'): void {
    this.#state = state;
    this.#listener.opened();
  }
}
