// What the gateway assumes about Node's HTTP module beyond its documented API.
import { type IncomingMessage, type OutgoingMessage, ServerResponse } from 'node:http';

const NO_BYTES = Buffer.alloc(0);

/**
 * Sends a message's headers now, byte for byte. It assumes that an empty write sends them as
 * Latin-1. `flushHeaders` would encode them as UTF-8.
 */
export function sendHeaders(message: OutgoingMessage): void {
  message.write(NO_BYTES);
}

/**
 * Creates an ordinary response to an upgrade request, for which Node creates none. It assumes that
 * a `ServerResponse` works on a socket that the HTTP server has released.
 */
export function responseToUpgrade(request: IncomingMessage): ServerResponse {
  const { socket } = request;
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  response.once('finish', () => socket.destroySoon());
  return response;
}
