import { returnBuffer, takeBuffer } from '../../base/buffer-pool.js';
import { BackdialError } from '../../base/errors.js';
import { protocolError, readUint32 } from '../../mux/frame.js';
import { TOO_LARGE } from './close-codes.js';
import { BINARY, CLOSE, CONTINUATION, FINAL, MASKED, PONG, TEXT } from './frame.js';
import { mask } from './mask.js';

/** The most fragments in one message. It allows 16 MiB from a peer that writes 1 KiB at a time. */
const MAX_FRAGMENTS = 17 * 1024;
/** A frame's stated length is believed up to this size. Beyond it, memory follows what has come. */
const BELIEVED = 128 * 1024;
/** What each further fragment counts for, so that a peer with many tiny ones is cut off early. */
const FRAGMENT_COST = 256;
const MAX_HEADER = 14;
const MAX_CONTROL = 125;
const RESERVED_BITS = 0x70;

export interface MessageHandler {
  /** A whole binary message. Its memory may be reused after the call. */
  message(payload: Buffer): void;
  /** A close, ping or pong frame. */
  control(opcode: number, payload: Buffer): void;
  /** Says how many bytes are held for an unfinished message. It throws if that is too many. */
  holding(size: number): void;
}

/**
 * Turns the bytes of a socket into WebSocket messages, and hands on only those that are whole. A
 * proxy that is shutting down may write its close frame into the middle of a message, and no part
 * of that must pass for data.
 */
export class MessageReader {
  readonly #handler: MessageHandler;
  readonly #masked: boolean;
  readonly #maxMessage: number;
  #stopped = false;
  /** The start of a header or of a control frame, whose rest is yet to come. */
  #carried: Buffer | undefined;
  /** What is still to come of the current data frame. */
  #left = 0;
  #final = false;
  #key = 0;
  /** Where its payload begins in the message. */
  #frameStart = 0;
  /** The message that is being gathered, and how much of it there is. */
  #message: Buffer | undefined;
  #size = 0;
  #pooled = false;
  #fragments = 0;

  /** `masked` says whether the peer is the end that dialled, which must mask its frames. */
  constructor(handler: MessageHandler, masked: boolean, maxMessage: number) {
    this.#handler = handler;
    this.#masked = masked;
    this.#maxMessage = maxMessage;
  }

  get midMessage(): boolean {
    return this.#fragments > 0;
  }

  /** Drops what it holds, and all that comes from now on. */
  stop(): void {
    this.#stopped = true;
    this.#message = this.#carried = undefined;
  }

  /** Unmasks `read` in place. Throws if the peer breaks the protocol or a limit. */
  push(read: Buffer): void {
    const bytes = this.#carried ? Buffer.concat([this.#carried, read]) : read;
    this.#carried = undefined;
    for (let at = 0; at < bytes.length && !this.#stopped;) {
      const next = this.#left > 0 ? this.#gather(bytes, at) : this.#readFrame(bytes, at);
      if (next === at) {
        this.#carried = Buffer.from(bytes.subarray(at, at + MAX_HEADER + MAX_CONTROL));
        return;
      }
      at = next;
    }
  }

  /** Reads a header, and the payload if all of it is there. Returns `at` if it needs more bytes. */
  #readFrame(bytes: Buffer, at: number): number {
    if (at + 2 > bytes.length) return at;
    const first = bytes[at] as number;
    const second = bytes[at + 1] as number;
    let length = second & ~MASKED;
    const keyAt = at + (length < 126 ? 2 : length === 126 ? 4 : 10);
    const start = this.#masked ? keyAt + 4 : keyAt;
    this.#checkHeader(first, second);
    if (start > bytes.length) return at;
    if (length === 126) length = readUint32(bytes, at) & 0xffff;
    else if (length > 126) length = readUint32(bytes, at + 2) * 2 ** 32 + readUint32(bytes, at + 6);
    const key = this.#masked ? readUint32(bytes, keyAt) | 0 : 0;
    const end = start + length;
    const opcode = first & 0x0f;
    if (opcode < CLOSE) this.#checkSize(length);
    else if (end > bytes.length) return at;
    if (opcode >= CLOSE || (first === (FINAL | BINARY) && end <= bytes.length)) {
      if (this.#masked) mask(bytes, start, end, key);
      if (opcode === BINARY) this.#handler.message(bytes.subarray(start, end));
      else this.#handler.control(opcode, bytes.subarray(start, end));
      return end;
    }
    if (this.#fragments++ > 0) this.#count(this.#message?.length ?? 0);
    this.#left = length;
    this.#final = first >= FINAL;
    this.#key = key;
    this.#frameStart = this.#size;
    return this.#gather(bytes, start);
  }

  #checkHeader(first: number, second: number): void {
    const opcode = first & 0x0f;
    let fault: string | undefined;
    if (first & RESERVED_BITS) fault = 'a frame with a reserved bit';
    else if (second >= MASKED !== this.#masked) fault = 'a frame that is masked the wrong way';
    else if (opcode === TEXT) fault = 'a text message';
    else if (opcode > PONG || (opcode > BINARY && opcode < CLOSE)) fault = 'an unknown opcode';
    else if (opcode < CLOSE) {
      if ((opcode === CONTINUATION) !== this.midMessage) fault = 'a fragment out of place';
    } else if (first < FINAL || (second & ~MASKED) > MAX_CONTROL) {
      fault = 'a control frame that is too long or in fragments';
    }
    if (fault) throw protocolError(`it sent ${fault}`);
  }

  #checkSize(length: number): void {
    if (this.#size + length > this.#maxMessage) {
      const { message } = protocolError(`it sent a message of over ${this.#maxMessage} bytes`);
      throw new BackdialError('PROTOCOL_ERROR', message, { details: { closeCode: TOO_LARGE } });
    }
    if (this.#fragments >= MAX_FRAGMENTS) {
      throw new BackdialError('LIMIT_EXCEEDED', 'the peer sent a message in too many pieces');
    }
  }

  /** Adds what there is of the current frame to the message, and returns where that ends. */
  #gather(bytes: Buffer, at: number): number {
    const count = Math.min(this.#left, bytes.length - at);
    const message = this.#roomFor(count);
    message.set(count === bytes.length ? bytes : bytes.subarray(at, at + count), this.#size);
    this.#size += count;
    this.#left -= count;
    if (this.#left > 0) return at + count;
    if (this.#masked) mask(message, this.#frameStart, this.#size, this.#key);
    if (this.#final) this.#deliver(message);
    return at + count;
  }

  #roomFor(count: number): Buffer {
    const old = this.#message;
    if (old && this.#size + count <= old.length) return old;
    const wanted = Math.max(this.#size + count, 2 * this.#size, Math.min(this.#left, BELIEVED));
    // Only a message of many fragments needs room beyond the present frame.
    const mayGrow = !this.#final && this.#frameStart > 0;
    const size = Math.min(wanted, mayGrow ? this.#maxMessage : this.#size + this.#left);
    // Pooled buffers come in few sizes, which would waste memory on a large or fragmented message.
    this.#pooled = !old && this.#final && this.#left <= BELIEVED;
    const message = this.#pooled ? takeBuffer(size) : Buffer.allocUnsafe(size);
    this.#count(message.length);
    this.#message = message;
    old?.copy(message, 0, 0, this.#size);
    return message;
  }

  #count(size: number): void {
    this.#handler.holding(size + (this.#fragments - 1) * FRAGMENT_COST);
  }

  #deliver(message: Buffer): void {
    const payload = message.subarray(0, this.#size);
    this.#message = undefined;
    this.#size = this.#fragments = 0;
    this.#handler.holding(0);
    this.#handler.message(payload);
    if (this.#pooled) returnBuffer(message);
  }
}
