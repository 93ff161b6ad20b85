import { DATA, GO_AWAY, HEADER_SIZE, protocolError, readUint32 } from './frame.js';

export interface FrameHandler {
  /** A frame begins. For a data frame, `length` bytes of body follow. */
  frameStart(type: number, flags: number, id: number, length: number): void;
  /** The next piece of the body: a view of the bytes received, not a copy. */
  frameData(piece: Buffer): void;
  frameEnd(flags: number): void;
}

/** Parses frames from bytes that may be split anywhere. It buffers at most part of a header. */
export class FrameParser {
  readonly #handler: FrameHandler;
  #partial: Buffer | undefined;
  #partialSize = 0;
  #flags = 0;
  #bodyLeft = 0;

  constructor(handler: FrameHandler) {
    this.#handler = handler;
  }

  /** Throws PROTOCOL_ERROR on bytes that are not yamux. */
  push(bytes: Buffer): void {
    let at = 0;
    while (at < bytes.length) {
      if (this.#bodyLeft > 0) {
        at += this.#readBody(bytes, at);
      } else if (!this.#partial && bytes.length - at >= HEADER_SIZE) {
        this.#readHeader(bytes, at);
        at += HEADER_SIZE;
      } else {
        at += this.#gatherHeader(bytes, at);
      }
    }
  }

  #gatherHeader(bytes: Buffer, at: number): number {
    const header = (this.#partial ??= Buffer.alloc(HEADER_SIZE));
    const copied = bytes.copy(header, this.#partialSize, at);
    this.#partialSize += copied;
    if (this.#partialSize === HEADER_SIZE) {
      this.#partial = undefined;
      this.#partialSize = 0;
      this.#readHeader(header, 0);
    }
    return copied;
  }

  #readHeader(bytes: Buffer, at: number): void {
    const version = bytes[at] as number;
    const type = bytes[at + 1] as number;
    if (version !== 0) throw protocolError(`unknown yamux version ${version}`);
    if (type > GO_AWAY) throw protocolError(`unknown frame type ${type}`);
    const length = readUint32(bytes, at + 8);
    this.#flags = readUint32(bytes, at) & 0xffff;
    this.#bodyLeft = type === DATA ? length : 0;
    this.#handler.frameStart(type, this.#flags, readUint32(bytes, at + 4), length);
    if (this.#bodyLeft === 0) this.#handler.frameEnd(this.#flags);
  }

  #readBody(bytes: Buffer, at: number): number {
    const size = Math.min(this.#bodyLeft, bytes.length - at);
    this.#bodyLeft -= size;
    this.#handler.frameData(size === bytes.length ? bytes : bytes.subarray(at, at + size));
    if (this.#bodyLeft === 0) this.#handler.frameEnd(this.#flags);
    return size;
  }
}
