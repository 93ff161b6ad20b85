// What this folder assumes about Node's HTTP server, beyond what Node documents.
import type { IncomingMessage, ServerResponse } from 'node:http';

export type Push = IncomingMessage['push'];

/**
 * Calls `listener` when it is a pipelined response's turn to use the connection. It assumes that
 * such a response has no socket until then, and that it emits `socket` when it gets one.
 */
export function onTurn(response: ServerResponse, listener: () => void): void {
  response.once('socket', listener);
}

/**
 * Passes each piece of a body through the function that `wrap` returns, before anyone reads it. It
 * assumes that Node's parser calls the message's `push` property. Returns a function that undoes this.
 */
export function interceptBody(message: IncomingMessage, wrap: (push: Push) => Push): () => void {
  const push = message.push.bind(message);
  message.push = wrap(push);
  return () => {
    message.push = push;
  };
}
