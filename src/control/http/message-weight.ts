// Estimates the memory that an HTTP message uses. `read-body.ts` counts a body that is read whole.
import type { IncomingMessage } from 'node:http';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { interceptBody } from './internals.js';
import { PIECE_COST } from './unfinished-message.js';

/** The bytes that a request, its response and their pending work take. */
const MESSAGE_COST = 16 * 1024;
/** The bytes that a header's name or value takes, in addition to its text. */
const FIELD_COST = 64;

/** Node keeps the headers twice: as they came, and by name. */
export function weightOfHead({ url = '', rawHeaders }: IncomingMessage): number {
  let weight = MESSAGE_COST + 4 * url.length;
  for (const text of rawHeaders) weight += FIELD_COST + 2 * text.length;
  return weight;
}

/**
 * Counts the part of a body that Node has received and nobody has read yet. Node limits the bytes
 * but not the number of pieces, and a body that arrives a byte at a time takes hundreds of times its
 * size. If `reservation` fails, the body is dropped, so the caller must then fail the message.
 * Returns a function that stops the counting.
 */
export function countUnread(message: IncomingMessage, reservation: MemoryReservation): () => void {
  const count = reservation.part();
  let pieces = 0;
  const restore = interceptBody(message, (push) => (chunk: unknown, encoding) => {
    if (reservation.failure && chunk !== null) return true;
    const more = push(chunk, encoding);
    pieces = Math.min(pieces + 1, message.readableLength);
    count(message.readableLength + pieces * PIECE_COST);
    // Drop the body now, because Node may read many connections before any refusal is sent.
    if (reservation.failure) message.read();
    return more;
  });
  return () => {
    restore();
    count(0);
  };
}
