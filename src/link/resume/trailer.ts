// On a resumable link, every message ends with an acknowledgement and a check. Both hold the low
// 32 bits of a count of the session's bytes.
import { readUint32, writeUint32 } from '../../mux/frame.js';

export const TRAILER_SIZE = 8;

/** `sent` includes the bytes of this message. Returns where the trailer ends. */
export function writeTrailer(target: Buffer, at: number, received: number, sent: number): number {
  writeUint32(target, at, received >>> 0);
  // Inverted, so that neither zeros nor the acknowledgement of an echo can pass for the check.
  writeUint32(target, at + 4, ~sent >>> 0);
  return at + TRAILER_SIZE;
}

/** Whether a message ends as it must, if `before` bytes of the session came before it. */
export function isIntact(message: Buffer, before: number): boolean {
  const { length } = message;
  if (length < TRAILER_SIZE) return false;
  return readUint32(message, length - 4) === ~(before + length - TRAILER_SIZE) >>> 0;
}

/** How far a message's acknowledgement is ahead of `known`. That of a replayed one may be behind. */
export function newlyAcknowledged(message: Buffer, known: number): number {
  return (readUint32(message, message.length - TRAILER_SIZE) - known) | 0;
}
