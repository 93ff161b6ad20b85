import { BackdialError, type ErrorCode, toBackdialError } from '../base/errors.js';
import type { Channel } from '../mux/channel.js';
import { protocolError, readUint32, writeUint32 } from '../mux/frame.js';
import type { ChannelReader } from '../mux/inflow.js';
import { errorJson } from './json.js';

/** A record is a type byte, a 32-bit length and a body. See docs/protocol.md. */
export const RECORD_HEADER = 5;

export const PREFACE = 0x50; // P
export const JSON_VALUE = 0x4a; // J
export const BYTES_VALUE = 0x42; // B
export const CONTENT_TYPE = 0x54; // T
export const READY = 0x4b; // K
export const ROUTED = 0x52; // R
export const STREAM_START = 0x53; // S
export const STREAM_DONE = 0x44; // D
export const FAILURE = 0x45; // E

/** The largest body of a failure record, in bytes. */
export const MAX_FAILURE = 1024 * 1024;

/**
 * The error codes that an agent may send. With any other, an agent's error could be mistaken for
 * one from the server.
 */
export const AGENT_CODES: readonly ErrorCode[] = [
  'COMMAND_FAILED',
  'INVALID_INPUT',
  'LIMIT_EXCEEDED',
  'PROTOCOL_ERROR',
  'SERVICE_UNREACHABLE',
  'TIMEOUT',
  'UNKNOWN_COMMAND',
  'UNKNOWN_SERVICE',
  'UNSUPPORTED',
];

/** A record's header, with `room` bytes after it. */
export function recordHeader(type: number, length: number, room = 0): Buffer {
  const record = Buffer.allocUnsafe(RECORD_HEADER + room);
  record[0] = type;
  writeUint32(record, 1, length);
  return record;
}

export function encodeRecord(type: number, text = ''): Buffer {
  const length = Buffer.byteLength(text);
  const record = recordHeader(type, length, length);
  record.write(text, RECORD_HEADER);
  return record;
}

/** Answers with an error and closes. It ends with FIN, since Go drops unread data on a reset. */
export function refuse(channel: Channel, error: BackdialError): void {
  channel.write(encodeRecord(FAILURE, errorJson(error, MAX_FAILURE)));
  channel.close();
}

export function unexpectedRecord(type: number): BackdialError {
  return protocolError(`it sent a record of type 0x${type.toString(16)} out of place`);
}

export function checkSize(what: string, size: number, limit: number, option?: string): void {
  if (size <= limit) return;
  const message = `${what} is ${size} bytes, and the limit is ${limit}`;
  throw new BackdialError('LIMIT_EXCEEDED', option ? `${message} (limits.${option})` : message);
}

/**
 * Reads records from a channel. Each call of `data` reads at most one record, so that a subclass
 * can stop after any record.
 */
export abstract class RecordReader implements ChannelReader {
  protected readonly channel: Channel;
  /** The header or the body that is being gathered from pieces. */
  #partial: Buffer | undefined;
  #filled = 0;
  /** The type of the record whose body is being gathered. */
  #type: number | undefined;

  constructor(channel: Channel) {
    this.channel = channel;
  }

  protected get midRecord(): boolean {
    return this.#partial !== undefined;
  }

  /** Throws if a record of this type and length is not allowed at this point. */
  protected abstract expect(type: number, length: number): void;
  /**
   * Takes the body, which is `bytes` from `start` to `end`. It may throw. Unless `start` is 0, the
   * bytes are only lent, and must be copied to be kept.
   */
  protected abstract record(type: number, bytes: Buffer, start: number, end: number): void;
  /** Handles an error from `expect` or `record`. It must stop the channel from delivering more. */
  protected abstract reject(error: BackdialError): void;
  abstract end(): void;
  abstract fail(error: BackdialError): void;

  data(bytes: Buffer): number {
    try {
      if (this.#partial || bytes.length < RECORD_HEADER) return this.#gather(bytes);
      return this.#begin(bytes);
    } catch (error) {
      this.reject(toBackdialError(error));
      return bytes.length;
    }
  }

  #begin(bytes: Buffer): number {
    const type = bytes[0] as number;
    const length = readUint32(bytes, 1);
    this.expect(type, length);
    const end = RECORD_HEADER + length;
    if (end <= bytes.length) {
      this.record(type, bytes, RECORD_HEADER, end);
      return end;
    }
    this.channel.reserve(length);
    this.#type = type;
    this.#partial = Buffer.allocUnsafe(length);
    return RECORD_HEADER;
  }

  #gather(bytes: Buffer): number {
    const whole = (this.#partial ??= Buffer.allocUnsafe(RECORD_HEADER));
    const copied = bytes.copy(whole, this.#filled);
    this.#filled += copied;
    if (this.#filled < whole.length) return copied;
    const type = this.#type;
    this.#partial = this.#type = undefined;
    this.#filled = 0;
    if (type === undefined) {
      this.#begin(whole);
    } else {
      this.channel.reserve(-whole.length);
      this.record(type, whole, 0, whole.length);
    }
    return copied;
  }
}
