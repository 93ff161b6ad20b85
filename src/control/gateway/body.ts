import type { IncomingMessage, OutgoingMessage } from 'node:http';
import type { Duplex, Readable } from 'node:stream';
import type { MemoryReservation } from '../../mux/memory-reservation.js';

const NO_BYTES = Buffer.alloc(0);
/** What a write costs besides its bytes: Node queues several entries for each. */
const WRITE_COST = 1024;

/**
 * Sends a message's head at once, and then each piece of its body as it comes. `pipe` would not
 * do: Node emits no `drain` on a request whose answer is complete, nor on a response to an upgrade.
 * `reservation` counts each piece until it has gone out.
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
  // `flushHeaders` would send Latin-1 values as UTF-8.
  to.write(NO_BYTES);
  from.on('data', send).once('end', onEnd);
  // The rest is read and dropped, so that a client that is still sending gets to see its answer.
  to.once('close', () => from.off('data', send).off('end', onEnd).resume());
}

/** Sends the body of an upgrade request, which Node leaves on the socket, and nothing beyond. */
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
  to.write(NO_BYTES);
  send();
}
