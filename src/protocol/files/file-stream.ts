import { type BackdialError, errorFromBody, toBackdialError } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { isObject } from '../../base/options.js';
import type { Channel } from '../../mux/channel.js';
import { protocolError } from '../../mux/frame.js';
import { DataReader } from '../duplex/data-reader.js';
import { STDOUT as DATA } from '../duplex/records.js';
import { parseJson } from '../json.js';
import * as records from '../records.js';

const { FAILURE, JSON_VALUE, STREAM_DONE, STREAM_START } = records;

/** The largest record that carries JSON, in bytes. */
const MAX_MESSAGE = 1024 * 1024;

export interface Message {
  type: number;
  fields: Record<string, unknown>;
}

/** Takes bytes that are only lent. If it returns a promise, no more come until that has resolved. */
export type DataHandler = (bytes: Buffer) => Promise<void> | undefined;

/** Either end of a stream of the type `files`. It is read one message at a time. */
export class FileStream extends records.RecordReader {
  readonly #limits: Limits;
  #message: Message | undefined;
  #failure: { error: unknown } | undefined;
  #wake: (() => void) | undefined;
  #onData: DataHandler | undefined;
  readonly #data = new DataReader({
    begin: (type) => {
      if (type !== DATA || !this.#onData) throw records.unexpectedRecord(type);
    },
    piece: (_type, bytes) => this.#piece(bytes),
  });

  constructor(channel: Channel, limits: Limits) {
    super(channel);
    this.#limits = limits;
    channel.read(this);
  }

  /** Resolves once the link has taken the message. */
  send(fields: object): Promise<void> {
    return this.#write(records.encodeRecord(JSON_VALUE, JSON.stringify(fields)));
  }

  /** Resolves once `bytes` may be reused. */
  sendData(bytes: Buffer): Promise<void> {
    this.channel.write(records.recordHeader(DATA, bytes.length));
    return this.#write(bytes);
  }

  /** Resolves with the next message. Data that comes before it goes to `onData`. */
  async next(onData?: DataHandler): Promise<Message> {
    this.#onData = onData;
    if (!this.#message) this.channel.resume();
    if (!this.#message && !this.#failure) await new Promise<void>((wake) => (this.#wake = wake));
    const message = this.#message;
    this.#message = this.#onData = undefined;
    if (message) return message;
    throw this.#failure?.error;
  }

  /** Like `next`, but the message must be of this type. */
  async receive(type = JSON_VALUE, onData?: DataHandler): Promise<Message['fields']> {
    const message = await this.next(onData);
    if (message.type !== type) throw records.unexpectedRecord(message.type);
    return message.fields;
  }

  /** Throws if the stream has failed. Work that does not touch the stream calls it to stop early. */
  check(): void {
    if (this.#failure) throw this.#failure.error;
    if (!this.#message) this.channel.resume();
  }

  override data(bytes: Buffer): number {
    if (this.#failure) return bytes.length;
    if (this.midRecord || !this.#data.wants(bytes)) return super.data(bytes);
    try {
      return this.#data.take(bytes);
    } catch (error) {
      this.fail(error);
      return bytes.length;
    }
  }

  end(): void {
    this.fail(protocolError('it ended the stream before the work was done'));
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
    this.#wake?.();
  }

  protected reject(error: BackdialError): void {
    this.fail(error);
  }

  protected expect(type: number, length: number): void {
    if (![JSON_VALUE, STREAM_START, STREAM_DONE, FAILURE].includes(type)) {
      throw records.unexpectedRecord(type);
    }
    records.checkSize('the record', length, MAX_MESSAGE);
  }

  protected record(type: number, bytes: Buffer, start: number, end: number): void {
    const value = parseJson(bytes, this.#limits, 'PROTOCOL_ERROR', start, end);
    if (type === FAILURE) throw errorFromBody(value, 'COMMAND_FAILED', records.AGENT_CODES);
    this.#message = { type, fields: isObject(value) ? value : {} };
    this.channel.pause();
    this.#wake?.();
  }

  #piece(bytes: Buffer): void {
    const busy = this.#onData?.(bytes);
    if (!busy) return;
    this.channel.pause();
    busy.then(
      () => this.channel.resume(),
      (error: unknown) => this.fail(error),
    );
  }

  async #write(bytes: Buffer): Promise<void> {
    this.check();
    const error = await new Promise((done) => this.channel.write(bytes, done));
    // A reset may follow the record that explains it, so that is reported in its place.
    if (error) this.fail(toBackdialError(error));
    if (this.#failure) throw this.#failure.error;
  }
}
