// Authenticated encryption of short texts, with AES-256-GCM.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';

const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export function newSecret(): string {
  return randomBytes(32).toString('base64url');
}

/** Each host name has a key of its own, so what is sealed for one is worthless at another. */
function keyOf(secret: string, hostname: string): Buffer {
  return createHmac('sha256', secret).update(hostname).digest();
}

export function seal(text: string, secret: string, hostname: string): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, keyOf(secret, hostname), nonce);
  const parts = [nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()];
  return Buffer.concat(parts).toString('base64url');
}

/** Returns undefined unless `sealed` was made with this secret for this host name. */
export function unseal(sealed: string, secret: string, hostname: string): string | undefined {
  const bytes = Buffer.from(sealed, 'base64url');
  // Decoding skips stray characters, which would give one value many spellings.
  if (bytes.length < NONCE_BYTES + TAG_BYTES || bytes.toString('base64url') !== sealed) {
    return undefined;
  }
  const nonce = bytes.subarray(0, NONCE_BYTES);
  const decipher = createDecipheriv(CIPHER, keyOf(secret, hostname), nonce);
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  const text = decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES));
  try {
    return Buffer.concat([text, decipher.final()]).toString();
  } catch {
    return undefined;
  }
}
