import type { IncomingMessage } from 'node:http';
import { BackdialError } from '../../base/errors.js';
import type { MemoryReservation } from '../../mux/memory-reservation.js';
import { ReceiveBuffer } from '../../mux/receive-buffer.js';

function joined(inbox: ReceiveBuffer): Buffer {
  const chunks: Buffer[] = [];
  for (let chunk = inbox.shift(); chunk; chunk = inbox.shift()) chunks.push(chunk);
  return Buffer.concat(chunks);
}

/** Reads a whole body, and counts it in `reservation`. An error names the limit as `option`. */
export function readBody(
  request: IncomingMessage,
  reservation: MemoryReservation,
  limit: number,
  option?: string,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    let inbox = new ReceiveBuffer();
    // The rest is read and dropped, or a client that is still sending would miss the answer.
    const refuse = (error: BackdialError): void => {
      request.off('data', take).resume();
      inbox = new ReceiveBuffer();
      reject(error);
    };
    const tooLarge = (): void => {
      const message = `the body is over ${limit} bytes${option ? ` (limits.${option})` : ''}`;
      refuse(new BackdialError('LIMIT_EXCEEDED', message, { details: { status: 413 } }));
    };
    const take = (chunk: Buffer): void => {
      inbox.push(chunk);
      if (inbox.size > limit) tooLarge();
      else reservation.add(chunk.length);
    };
    const broken = (): void => reject(new BackdialError('ABORTED', 'the request was cut short'));
    reservation.onEvict(refuse);
    if (reservation.failure) return;
    if (request.destroyed) broken();
    else if (Number(request.headers['content-length']) > limit) tooLarge();
    else request.on('data', take).once('end', () => resolve(joined(inbox)));
    request.on('error', broken);
  });
}
