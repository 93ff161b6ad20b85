import type { TlsOptions } from 'node:tls';
import { type TcpAddress, parseTcpAddress } from '../../base/address.js';
import { BackdialError } from '../../base/errors.js';
import { checkObject, invalidOption } from '../../base/options.js';
import { type OptionNames, warnOfUnknown } from '../../base/unknown-options.js';
import { parseDomain } from '../web/domain.js';

export interface AcmeOptions {
  /** The contact address of the account. Giving it accepts the CA's terms of service. */
  email: string;
  /** The URL of the CA's directory. The default is that of Let's Encrypt. */
  directory?: string | undefined;
  /** The certificates to trust for that URL, in PEM, if the CA is a private one. */
  ca?: string | Buffer | undefined;
  /** A plain HTTP address, such as `0.0.0.0:80`, that answers challenges and redirects to HTTPS. */
  http?: string | undefined;
}

export interface AcmeSettings {
  email: string;
  directory: string;
  ca: string | Buffer | undefined;
  http: TcpAddress | undefined;
  /** The server's own name. */
  domain: string;
}

const LETS_ENCRYPT = 'https://acme-v02.api.letsencrypt.org/directory';
const NAMES: OptionNames<AcmeOptions> = { email: true, directory: true, ca: true, http: true };
/** These would hide from us which names have a certificate, or take over the choice of one. */
const CLASHING = ['pfx', 'SNICallback', 'ALPNCallback', 'ALPNProtocols'] as const;

/** Checks the options, without reaching the CA. */
export function resolveAcme(
  acme: AcmeOptions,
  { domain: written, tls }: { domain?: string | undefined; tls?: TlsOptions | undefined },
): AcmeSettings {
  checkObject('acme', acme, 'an object with an email');
  warnOfUnknown('acme', acme, NAMES);
  const { email, directory = LETS_ENCRYPT, ca, http } = acme;
  if (typeof email !== 'string' || !/^[\w.!$&'*+=~-]+@[\w-]+(\.[\w-]+)+$/.test(email)) {
    throw invalidOption('--acme (acme.email)', 'an address such as ops@example.com', email);
  }
  const url = typeof directory === 'string' ? URL.parse(directory) : null;
  if (url?.protocol !== 'https:' || url.username || url.password) {
    const message = '--acme-directory (acme.directory) must be an https:// URL with no login in it';
    throw new BackdialError('INVALID_OPTION', message);
  }
  if (ca !== undefined && !String(ca).includes('-----BEGIN')) {
    throw invalidOption('acme.ca', 'the text of a PEM file', ca);
  }
  if (http !== undefined && typeof http !== 'string') {
    throw invalidOption('acme.http', 'an address such as 0.0.0.0:80', http);
  }
  const domain = written === undefined ? undefined : parseDomain(written).name;
  if (!domain || /(^|\.)localhost$/.test(domain)) {
    const message = "--acme needs the server's name in DNS; give it as in --domain hub.example.com";
    throw new BackdialError('INVALID_OPTION', message);
  }
  const clash = CLASHING.find((name) => tls?.[name] !== undefined);
  if (clash) throw new BackdialError('INVALID_OPTION', `acme and tls.${clash} clash; keep one`);
  const address = http === undefined ? undefined : parseTcpAddress(http);
  return { email, directory: url.href, ca, http: address, domain };
}
