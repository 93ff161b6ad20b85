import type { Duplex } from 'node:stream';
import { BackdialError, systemCode } from '../../base/errors.js';
import type { Limits } from '../../base/limits.js';
import { refuseUpgrade } from '../../protocol/http.js';

function refusalFor(cause: Error, limits: Limits): [BackdialError, number] | undefined {
  const code = systemCode(cause) ?? '';
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    const message = `the request's headers took over ${limits.handshakeTimeout} ms`;
    return [new BackdialError('TIMEOUT', `${message} (limits.handshakeTimeout)`), 408];
  }
  if (code === 'HPE_HEADER_OVERFLOW') {
    const message = `the headers are over ${limits.headerBytes} bytes (limits.headerBytes)`;
    return [new BackdialError('LIMIT_EXCEEDED', message), 431];
  }
  if (!code.startsWith('HPE_')) return undefined;
  return [new BackdialError('INVALID_INPUT', `the request is not valid HTTP/1.1 (${code})`), 400];
}

/** Refuses a request that Node could not parse. Node's own answer would have no error code. */
export function refuseUnreadable(socket: Duplex, cause: Error, limits: Limits): void {
  const refusal = socket.writable && socket.writableLength === 0 && refusalFor(cause, limits);
  if (refusal) refuseUpgrade(socket, ...refusal);
  else socket.destroy();
}
