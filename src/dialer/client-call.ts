import { Deadline } from '../base/deadline.js';
import { BackdialError, messageOf, toBackdialError } from '../base/errors.js';
import type { Limits } from '../base/limits.js';
import { invalidOption } from '../base/options.js';
import { quote } from '../base/text.js';
import type { Channel } from '../mux/channel.js';
import type { Preface } from '../protocol/preface.js';
import * as records from '../protocol/records.js';
import { type EncodedValue, decodeValue, encodeValue, isValueRecord } from '../protocol/value.js';
import type { Description } from './commands.js';
import { DeclaredTime } from './declared-time.js';
import { toDescription } from './description.js';
import { ReplyReader } from './reply.js';
import {
  type CallOptions,
  DEFAULT_TIMEOUT,
  type AgentChannel,
  type Route,
  waitOf,
  withChannel,
} from './route.js';

/**
 * Receives the outcome of a command. That is one `result`, or else `streamStarted`, the items and
 * `streamEnded`.
 */
export interface CallListener {
  result(value: unknown, contentType: string | undefined): void;
  failed(error: BackdialError): void;
  streamStarted?(): void;
  /** Returns false to pause the items until `ClientCall.resume` is called. */
  item?(value: unknown): boolean;
  streamEnded?(): void;
}

export interface Request {
  route: Route;
  id: string;
  preface: Preface;
  input: unknown;
  /** The input, when it was encoded once for many requests. */
  encoded?: EncodedValue;
  options: CallOptions | undefined;
}

const CONTENT_TYPE = /^[\w.+-]+\/[\w.+-]+(;[ -~]*)?$/;

export function encodeInput(input: unknown, limits: Limits): EncodedValue {
  let encoded: EncodedValue;
  try {
    encoded = encodeValue(input);
  } catch (cause) {
    const message = `the input is neither JSON nor bytes: ${messageOf(cause)}`;
    throw new BackdialError('INVALID_INPUT', message, { cause });
  }
  records.checkSize('the input', encoded.size, limits.inputBytes, 'inputBytes');
  return encoded;
}

/** One run of a command, from the caller's side. The input is sent once, and never again. */
export class ClientCall {
  readonly #listener: CallListener;
  #deadline: Deadline | undefined;
  #declaredTime: DeclaredTime | undefined;
  #channel: Channel | undefined;
  #over = false;

  /** Starts the call. A streaming call has no timeout unless the options give one. */
  constructor(request: Request, listener: CallListener) {
    this.#listener = listener;
    try {
      this.#start(request);
    } catch (error) {
      this.fail(error);
    }
  }

  resume(): void {
    this.#channel?.resume();
  }

  cancel(): void {
    if (!this.#over) this.#deadline?.abort();
  }

  streamStarted(): void {
    this.#declaredTime?.clear();
    this.#listener.streamStarted?.();
  }

  /** Marks the call as finished. Returns the listener only the first time, so it is told once. */
  finish(): CallListener | undefined {
    if (this.#over) return undefined;
    this.#over = true;
    this.#deadline?.clear();
    this.#declaredTime?.clear();
    return this.#listener;
  }

  readonly fail = (error: unknown): void => {
    this.finish()?.failed(toBackdialError(error));
  };

  #start(request: Request): void {
    const { route, id, preface, input, options } = request;
    const { type, name = '' } = preface;
    if (typeof name !== 'string') throw invalidOption('the name of a command', 'a string', name);
    const encoded =
      type === 'command' ? (request.encoded ?? encodeInput(input, route.limits)) : undefined;
    const wait = waitOf(options);
    const what = type === 'command' ? `the command ${quote(name)}` : 'the request';
    const declared = options?.declaredTime === true && options.timeout === undefined;
    const deadline = new Deadline(
      what,
      options,
      preface.stream || declared ? Infinity : DEFAULT_TIMEOUT + wait,
    );
    this.#deadline = deadline;
    if (deadline.error) throw deadline.error;
    if (declared) this.#declaredTime = new DeclaredTime(what, wait, (e) => deadline.expire(e));
    withChannel(
      () => route.open(id, preface, deadline, wait),
      (opened) => {
        this.#send(opened, encoded, deadline, route.limits);
        this.#declaredTime?.started(name, (signal) => describe(route, id, signal));
      },
      this.fail,
    );
  }

  #send(
    opened: AgentChannel,
    input: EncodedValue | undefined,
    deadline: Deadline,
    limits: Limits,
  ): void {
    const channel = (this.#channel = opened.channel);
    deadline.onExpiry((error) => {
      channel.reset(error);
      this.fail(error);
    });
    if (input) channel.write(input.head);
    if (input?.body) channel.write(input.body);
    channel.end();
    channel.read(new ResultReader(opened, limits, this, this.#listener));
  }
}

async function describe(route: Route, id: string, signal: AbortSignal): Promise<Description> {
  const preface = { type: 'describe' } as const;
  const request = { route, id, preface, input: undefined, options: { signal } };
  return toDescription(
    await new Promise((result, failed) => new ClientCall(request, { result, failed })),
  );
}

class ResultReader extends ReplyReader {
  readonly #clientCall: ClientCall;
  readonly #listener: CallListener;
  #state: 'waiting' | 'answered' | 'streaming' | 'streamed' = 'waiting';
  #contentType: string | undefined;
  #result: unknown;
  /** The bytes charged to the stream's reservation for the latest value. */
  #weight = 0;

  constructor(
    opened: AgentChannel,
    limits: Limits,
    clientCall: ClientCall,
    listener: CallListener,
  ) {
    super(opened, limits);
    this.#clientCall = clientCall;
    this.#listener = listener;
  }

  // The outcome is reported only at FIN, so the deadline also covers a peer that never closes.
  override end(): void {
    if (this.midRecord) super.end();
    else if (this.#state === 'answered')
      this.#clientCall.finish()?.result(this.#result, this.#contentType);
    else if (this.#state === 'streamed') this.#clientCall.finish()?.streamEnded?.();
    else super.end();
  }

  fail(error: BackdialError): void {
    this.#clientCall.fail(error);
  }

  protected expectReply(type: number, length: number): void {
    const waiting = this.#state === 'waiting';
    const streaming = this.#state === 'streaming';
    if (isValueRecord(type) && (waiting || streaming)) {
      records.checkSize('the result', length, this.limits.resultBytes, 'resultBytes');
      return;
    }
    const allowed =
      (type === records.CONTENT_TYPE && waiting) ||
      (type === records.STREAM_START && waiting && this.#listener.item !== undefined) ||
      (type === records.STREAM_DONE && streaming);
    if (!allowed) throw records.unexpectedRecord(type);
    records.checkSize('the record', length, this.limits.prefaceBytes, 'prefaceBytes');
  }

  protected reply(type: number, bytes: Buffer, start: number, end: number): void {
    if (type === records.CONTENT_TYPE) {
      const text = bytes.toString('latin1', start, end);
      this.#contentType = text.length <= 255 && CONTENT_TYPE.test(text) ? text : undefined;
    } else if (type === records.STREAM_START) {
      this.#state = 'streaming';
      this.#clientCall.streamStarted();
    } else if (type === records.STREAM_DONE) {
      this.#state = 'streamed';
    } else if (this.#state === 'streaming') {
      const item = this.#decode(type, bytes, start, end);
      if (!this.#listener.item?.(item)) this.channel.pause();
    } else {
      this.#state = 'answered';
      this.#result = this.#decode(type, bytes, start, end);
    }
  }

  /**
   * Decodes a value, and counts its memory until the next value arrives. The consumer may keep it
   * for that long.
   */
  #decode(type: number, bytes: Buffer, start: number, end: number): unknown {
    const { reservation } = this.channel;
    if (!reservation) return decodeValue(type, bytes, start, end, this.limits);
    return decodeValue(type, bytes, start, end, this.limits, (weight) => {
      reservation.reserve(weight - this.#weight);
      this.#weight = weight;
    });
  }
}
