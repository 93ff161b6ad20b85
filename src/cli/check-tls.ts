// Verifies TLS files for --check, without making a connection.
import { X509Certificate, createPrivateKey } from 'node:crypto';
import { messageOf } from '../base/errors.js';
import { readPem } from './options/text-file.js';
import { usageError } from './usage-error.js';

/** The path of a PEM file and its text. */
interface PemFile {
  path: string;
  text: string;
}

const CERTIFICATE = /-----BEGIN (?:TRUSTED |X509 )?CERTIFICATE-----[^-]*(?:-----END [^-]*-----)?/g;

function certificatesIn({ path, text }: PemFile): X509Certificate[] {
  try {
    return (text.match(CERTIFICATE) ?? [text]).map((block) => new X509Certificate(block));
  } catch (cause) {
    throw usageError(`${path} holds a damaged certificate (${messageOf(cause)}); copy it again`);
  }
}

function dateFault({ validFrom, validTo }: X509Certificate): string | undefined {
  if (Date.parse(validTo) < Date.now()) return `expired on ${validTo}; renew it`;
  if (Date.parse(validFrom) > Date.now()) return `is not valid until ${validFrom}; check the clock`;
  return undefined;
}

/** Checks a file of CAs. One valid CA is enough, since a bundle often holds some expired ones. */
function checkAuthorities(file: PemFile): void {
  const faults = certificatesIn(file).map(dateFault);
  if (faults.every(Boolean)) throw usageError(`the CA in ${file.path} ${faults[0] ?? ''}`);
}

/** Checks that a certificate is valid today, and that the key belongs to it. */
function checkKeyPair(cert: PemFile, key: PemFile): void {
  const leaf = certificatesIn(cert)[0] as X509Certificate;
  const fault = dateFault(leaf);
  if (fault) throw usageError(`the certificate in ${cert.path} ${fault}`);
  if (key.text.includes('ENCRYPTED')) {
    throw usageError(`the key in ${key.path} has a passphrase; save it without one`);
  }
  let matches: boolean;
  try {
    matches = leaf.checkPrivateKey(createPrivateKey(key.text));
  } catch (cause) {
    throw usageError(`${key.path} holds a damaged key (${messageOf(cause)}); copy it again`);
  }
  if (!matches) {
    throw usageError(`the key in ${key.path} is not that of the first certificate in ${cert.path}`);
  }
}

/** Reads and checks the files at these paths. Each may be left out. */
export function checkTlsFiles(paths: { ca?: string; cert?: string; key?: string }): void {
  const { ca, cert, key } = paths;
  if (ca) checkAuthorities({ path: ca, text: readPem(ca, 'the CA file') });
  if (!cert || !key) return;
  checkKeyPair(
    { path: cert, text: readPem(cert, 'the certificate file') },
    { path: key, text: readPem(key, 'the key file', 'private key') },
  );
}
