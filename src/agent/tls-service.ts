import { once } from 'node:events';
import { type Socket, isIP } from 'node:net';
import type { SecureContext, SecureContextOptions, TLSSocket } from 'node:tls';
import type { TcpAddress } from '../base/address.js';
import { BackdialError, systemCode } from '../base/errors.js';
import { invalidOption } from '../base/options.js';
import { type OptionNames, warnOfUnknown } from '../base/unknown-options.js';
import { parseServiceAddress } from './service-address.js';

/** A service that the agent reaches over TLS. Callers send and receive the decrypted bytes. */
export interface TlsService {
  /** An https://, wss:// or tls:// URL. */
  url: string;
  /** The certificates to trust, as PEM, in place of the usual roots. */
  ca?: SecureContextOptions['ca'];
  /** The SHA-256 fingerprint of the one certificate to accept, whatever its names and dates. */
  fingerprint?: string | undefined;
  /** The name to ask for and to expect in the certificate. The default is the URL's host. */
  servername?: string | undefined;
}

const KEYS: OptionNames<TlsService> = { url: true, ca: true, fingerprint: true, servername: true };
const HANDSHAKE_TIMEOUT = 10_000;

/** Returns a fingerprint as Node writes it. It accepts the output of `openssl x509 -fingerprint`. */
function readFingerprint(name: string, written: unknown): string {
  const text = typeof written === 'string' ? written.trim() : '';
  const digits = text.replace(/^sha-?256( fingerprint)?[=:]/i, '').replace(/[: ]/g, '');
  if (/^[\da-f]{64}$/i.test(digits)) return digits.toUpperCase().replace(/..(?!$)/g, '$&:');
  throw invalidOption(`${name}.fingerprint`, 'a SHA-256 fingerprint of 64 hex digits', written);
}

function untrusted(code: string): string {
  if (/ALTNAME/.test(code)) return 'is for another name; set its servername or fingerprint';
  if (/EXPIRED|NOT_YET/.test(code))
    return 'is out of date; check the clock, or set its fingerprint';
  return `is not trusted (${code}); set its ca or fingerprint`;
}

/** Where a TLS service listens, and which certificate it must have. */
export class TlsTarget {
  readonly address: TcpAddress;
  readonly #ca: TlsService['ca'];
  readonly #fingerprint: string | undefined;
  readonly #servername: string;
  #context: SecureContext | undefined;

  /** `name` says where the settings were written, for errors. */
  constructor(name: string, service: TlsService) {
    warnOfUnknown(name, service, KEYS);
    const { url, ca, fingerprint, servername } = service;
    const address = typeof url === 'string' ? parseServiceAddress(url) : undefined;
    if (!address || 'path' in address || !('tls' in address) || address.port === 0) {
      throw invalidOption(`${name}.url`, 'an https:// or tls:// URL', url);
    }
    if (ca !== undefined && fingerprint !== undefined) {
      throw new BackdialError('INVALID_OPTION', `${name} has a ca and a fingerprint; keep one`);
    }
    if (ca !== undefined && ![ca].flat().every((pem) => String(pem).includes('CERTIFICATE-----'))) {
      throw new BackdialError('INVALID_OPTION', `${name}.ca must be certificates as PEM text`);
    }
    if (servername !== undefined && (typeof servername !== 'string' || !servername)) {
      throw invalidOption(`${name}.servername`, 'a host name', servername);
    }
    this.address = { host: address.host, port: address.port };
    this.#ca = ca;
    this.#fingerprint = fingerprint === undefined ? undefined : readFingerprint(name, fingerprint);
    this.#servername = servername ?? address.host;
  }

  /**
   * Runs the handshake, and checks the certificate before any byte is sent. It rejects with a
   * SERVICE_UNREACHABLE whose message gives the reason, and leaves out the service's address.
   */
  async secure(socket: Socket, signal: AbortSignal): Promise<Socket> {
    // TLS is loaded only here, so that an agent without it starts faster.
    const tls = await import('node:tls');
    const host = this.#servername;
    let secured: TLSSocket | undefined;
    let reason: string | undefined;
    let details: object | undefined;
    const late = (): void => void secured?.destroy(new Error('too slow'));
    const timer = setTimeout(late, HANDSHAKE_TIMEOUT);
    try {
      secured = tls.connect({
        socket,
        host,
        servername: isIP(host) ? undefined : host,
        secureContext: (this.#context ??= tls.createSecureContext({ ca: this.#ca })),
        // The certificate is judged below, because a pinned one need not have a trusted issuer.
        rejectUnauthorized: false,
      });
      secured.on('error', () => undefined);
      await once(secured, 'secureConnect', { signal });
      reason = this.#whyRefused(secured);
      if (reason === undefined) return secured;
      details = { tls: 'certificate' };
    } catch (error) {
      const code = systemCode(error) ?? 'no answer';
      reason = /WRONG_VERSION|PACKET_LENGTH/.test(code)
        ? "it does not speak TLS; write http:// in the agent's config"
        : `the TLS handshake failed (${code})`;
    } finally {
      clearTimeout(timer);
    }
    (secured ?? socket).destroy();
    throw new BackdialError('SERVICE_UNREACHABLE', reason, { details });
  }

  #whyRefused(secured: TLSSocket): string | undefined {
    const { fingerprint256: shown } = secured.getPeerCertificate();
    const pinned = this.#fingerprint;
    if (pinned ? shown === pinned : secured.authorized) return undefined;
    const fault = pinned
      ? 'does not have the fingerprint that is set'
      : untrusted(String(secured.authorizationError));
    return `its certificate ${fault} in the agent's config (it showed SHA-256 ${shown})`;
  }
}
