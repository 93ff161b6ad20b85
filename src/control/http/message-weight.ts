// What an HTTP message costs in memory, apart from a body that is gathered whole.
import type { IncomingMessage } from 'node:http';
import { PIECE_COST } from '../../link/websocket/unfinished-message.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';

/** A request, its response, and the work that waits on them. */
const MESSAGE_COST = 16 * 1024;
/** A header's name or value, besides its text. */
const FIELD_COST = 64;

/** Node keeps the headers twice: as they came, and by name. */
export function weightOfHead({ url = '', rawHeaders }: IncomingMessage): number {
  let weight = MESSAGE_COST + 4 * url.length;
  for (const text of rawHeaders) weight += FIELD_COST + 2 * text.length;
  return weight;
}

/**
 * Counts what Node has read of a body and nobody has taken yet. Node bounds the bytes but not the
 * pieces, and a body that comes a byte at a time takes some hundred times its size. Once `reservation`
 * is shed the body is dropped, so its owner must fail the message. Returns the function that stops
 * the count.
 */
export function countUnread(message: IncomingMessage, reservation: MemoryReservation): () => void {
  const push = message.push.bind(message);
  const count = reservation.part();
  let pieces = 0;
  message.push = (chunk: unknown, encoding) => {
    if (reservation.failure && chunk !== null) return true;
    const more = push(chunk, encoding);
    pieces = Math.min(pieces + 1, message.readableLength);
    count(message.readableLength + pieces * PIECE_COST);
    // At once, since many connections may be read before any refusal has gone out.
    if (reservation.failure) message.read();
    return more;
  };
  return () => {
    message.push = push;
    count(0);
  };
}
