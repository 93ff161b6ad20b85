// What this folder assumes about Node's TLS server, beyond what Node documents.
import { type SecureContext, TLSSocket, type TlsOptions } from 'node:tls';
import { warnOfChangedInternals } from '../../base/changed-internals.js';

export interface Handshakes {
  /** Returns the protocol to speak, or undefined to refuse the client. */
  protocol(socket: TLSSocket, name: string, offered: string[]): string | undefined;
  /** Resolves with a certificate, or with undefined for the default one. */
  certificate(socket: TLSSocket, name: string): Promise<SecureContext | undefined>;
}

/**
 * Returns the TLS options that ask `handshakes` about each connection. It assumes that Node calls
 * both callbacks with the socket as `this`. Nothing else tells which connection they are about.
 */
export function callbacksFor(handshakes: Handshakes): TlsOptions {
  const isSocket = (value: unknown): value is TLSSocket => {
    if (value instanceof TLSSocket) return true;
    warnOfChangedInternals('a TLS callback was not given its socket', 'the connection was refused');
    return false;
  };
  return {
    ALPNCallback(this: unknown, { servername, protocols }): string | undefined {
      // The name is `false` if the client sent none.
      const name = (servername || '').toLowerCase();
      return isSocket(this) ? handshakes.protocol(this, name, protocols) : undefined;
    },
    SNICallback(this: unknown, servername, done): void {
      if (!isSocket(this)) done(new Error('no socket'));
      else handshakes.certificate(this, servername.toLowerCase()).then((c) => done(null, c), done);
    },
  };
}
