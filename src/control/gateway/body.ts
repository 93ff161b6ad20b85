import type { IncomingMessage, OutgoingMessage } from 'node:http';
import type { Duplex, Readable } from 'node:stream';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { sendHeaders } from './internals.js';

/** The memory that a write uses in addition to its bytes. Node queues several entries for each. */
const WRITE_COST = 1024;

/**
 * Sends a message's headers at once, and then each chunk of its body as it arrives. `reservation`
 * counts each chunk until it is sent. `pipe` does not work here: Node emits no `drain` on a request
 * whose response is complete, or on a response to an upgrade.
 */
export function pump(
  from: IncomingMessage,
  to: OutgoingMessage,
  reservation: MemoryReservation,
  onEnd: () => void,
): void {
  const send = (chunk: Buffer): void => {
    const cost = chunk.length + WRITE_COST;
    const full: boolean = !to.write(chunk, () => {
      reservation.add(-cost);
      if (full) from.resume();
    });
    if (full) from.pause();
    reservation.add(cost);
  };
  sendHeaders(to);
  from.on('data', send).once('end', onEnd);
  // Read and discard the rest, so that a client that is still sending can receive its response.
  to.once('close', () => from.off('data', send).off('end', onEnd).resume());
}

/**
 * Sends the body of an upgrade request, which Node leaves on the socket. It reads exactly `length`
 * bytes.
 */
export function pumpExactly(length: number, from: Duplex, to: OutgoingMessage): void {
  let left = length;
  const send = (): void => {
    const chunk = (from as Readable).read(Math.min(left, from.readableLength)) as Buffer | null;
    if (!chunk) {
      from.once('readable', send);
      return;
    }
    left -= chunk.length;
    if (left === 0) to.end(chunk);
    else to.write(chunk, (error) => error ?? send());
  };
  sendHeaders(to);
  send();
}
