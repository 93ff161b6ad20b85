// Makes keys, certificate requests and certificates. Node reads these, but cannot write them.
import * as crypto from 'node:crypto';
import * as der from './der.js';

/** A certificate chain and its private key, in PEM. */
export interface KeyPair {
  cert: string;
  key: string;
}

const COMMON_NAME = der.oid('2.5.4.3');
const SUBJECT_ALT_NAME = der.oid('2.5.29.17');
const EXTENSION_REQUEST = der.oid('1.2.840.113549.1.9.14');
const ACME_IDENTIFIER = der.oid('1.3.6.1.5.5.7.1.31');
const ECDSA_WITH_SHA256 = der.sequence(der.oid('1.2.840.10045.4.3.2'));
/** From 2000 to the date that RFC 5280 gives for "no expiry". No clock can make this wrong. */
const ALWAYS = der.sequence(
  der.tagged(0x17, Buffer.from('000101000000Z')),
  der.tagged(0x18, Buffer.from('99991231235959Z')),
);

/** A new P-256 private key, in PEM. */
export function createKey(): string {
  return crypto.generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'pem' },
    privateKeyEncoding: { type: 'pkcs8', format: 'pem' },
  }).privateKey;
}

function publicKeyOf(key: string): Buffer {
  return crypto.createPublicKey(key).export({ type: 'spki', format: 'der' });
}

function distinguishedName(text: string): Buffer {
  return der.sequence(der.set(der.sequence(COMMON_NAME, der.utf8String(text))));
}

function criticalExtension(id: Buffer, value: Buffer): Buffer {
  return der.sequence(id, der.TRUE, der.octetString(value));
}

function alternativeName(name: string): Buffer {
  return criticalExtension(SUBJECT_ALT_NAME, der.sequence(der.tagged(0x82, Buffer.from(name))));
}

function signed(body: Buffer, key: string): Buffer {
  return der.sequence(body, ECDSA_WITH_SHA256, der.bitString(crypto.sign('sha256', body, key)));
}

/** A request (RFC 2986) in DER. It has no common name, because that holds only 64 characters. */
export function certificateRequest(name: string, key: string): Buffer {
  const extensions = der.sequence(EXTENSION_REQUEST, der.set(der.sequence(alternativeName(name))));
  const fields = [der.integer(0), der.sequence(), publicKeyOf(key), der.tagged(0xa0, extensions)];
  return signed(der.sequence(...fields), key);
}

function ownCertificate(subject: string, issuer: string, extensions: Buffer[]): KeyPair {
  const key = createKey();
  const body = der.sequence(
    der.tagged(0xa0, der.integer(2)),
    der.integer(1, ...crypto.randomBytes(15)),
    ECDSA_WITH_SHA256,
    distinguishedName(issuer),
    ALWAYS,
    distinguishedName(subject),
    publicKeyOf(key),
    der.tagged(0xa3, der.sequence(...extensions)),
  );
  return { cert: new crypto.X509Certificate(signed(body, key)).toString(), key };
}

/** The self-signed certificate that answers a tls-alpn-01 challenge (RFC 8737). */
export function challengeCertificate(name: string, keyAuthorization: string): KeyPair {
  const digest = crypto.createHash('sha256').update(keyAuthorization).digest();
  const proof = criticalExtension(ACME_IDENTIFIER, der.octetString(digest));
  return ownCertificate('ACME challenge', 'ACME challenge', [alternativeName(name), proof]);
}

/**
 * The certificate for clients that ask for no name of ours. Commands on the server's machine pin it,
 * so they work while the CA is away. Its issuer is not its subject, because they would otherwise
 * advise copying it to devices, as they do with a self-signed one.
 */
export function placeholderCertificate(domain: string): KeyPair {
  return ownCertificate('backdial placeholder', 'backdial', [alternativeName(domain)]);
}

/** When a chain's first certificate expires. Throws unless it is for this name and this key. */
export function checkIssued(name: string, { cert, key }: KeyPair): number {
  const leaf = new crypto.X509Certificate(cert);
  if (!leaf.checkHost(name)) throw new Error('the certificate is for another name');
  if (!leaf.checkPrivateKey(crypto.createPrivateKey(key))) {
    throw new Error('the certificate is for another key');
  }
  return Date.parse(leaf.validTo);
}
