// The layout of WebSocket frames (RFC 6455, section 5.2), and the writing of them.
import { randomFillSync } from 'node:crypto';
import { readUint32, writeUint32 } from '../../mux/frame.js';
import { mask } from './mask.js';

export const CONTINUATION = 0;
export const TEXT = 1;
export const BINARY = 2;
export const CLOSE = 8;
export const PING = 9;
export const PONG = 10;

/** In the first byte: this frame ends its message. */
export const FINAL = 0x80;
/** In the second byte: a masking key follows the length. */
export const MASKED = 0x80;

/** Random masking keys, drawn many at a time. */
let keys: Buffer | undefined;
let nextKey = 0;

export function headerSize(length: number, masked: boolean): number {
  return (length < 126 ? 2 : length < 65_536 ? 4 : 10) + (masked ? 4 : 0);
}

/** Writes the header of a whole message, all but its masking key. Returns where the payload goes. */
export function writeHeader(
  target: Buffer,
  at: number,
  opcode: number,
  length: number,
  masked: boolean,
): number {
  target[at] = FINAL | opcode;
  target[at + 1] = (masked ? MASKED : 0) | (length < 126 ? length : length < 65_536 ? 126 : 127);
  if (length >= 65_536) {
    writeUint32(target, at + 2, 0);
    writeUint32(target, at + 6, length);
  } else if (length >= 126) {
    target[at + 2] = length >>> 8;
    target[at + 3] = length;
  }
  return at + headerSize(length, masked);
}

/** Masks a payload in place with a new key, which it writes into the header before the payload. */
export function maskPayload(target: Buffer, start: number, end: number): void {
  if (nextKey === 0) randomFillSync((keys ??= Buffer.alloc(4096)));
  const key = readUint32(keys as Buffer, nextKey) | 0;
  nextKey = (nextKey + 4) % 4096;
  writeUint32(target, start - 4, key);
  mask(target, start, end, key);
}

/** Writes a message as one frame, and returns where it ends. */
export function writeFrame(
  target: Buffer,
  at: number,
  opcode: number,
  payload: Buffer,
  masked: boolean,
): number {
  const start = writeHeader(target, at, opcode, payload.length, masked);
  target.set(payload, start);
  if (masked) maskPayload(target, start, start + payload.length);
  return start + payload.length;
}

export function encodeFrame(opcode: number, payload: Buffer, masked: boolean): Buffer {
  const frame = Buffer.allocUnsafe(headerSize(payload.length, masked) + payload.length);
  writeFrame(frame, 0, opcode, payload, masked);
  return frame;
}
