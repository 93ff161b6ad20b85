import { join } from 'node:path';
import { readIfPresent, writeFileDurably } from '../../base/durable-file.js';
import { BackdialError } from '../../base/errors.js';
import { newToken, tokenIdOf } from '../../protocol/token.js';
import type { TokenInfo } from '../schemas.js';
import { inFolder } from '../store/file-store.js';
import { type Tokens, infoOf } from './tokens.js';

export interface AdminTokenFile {
  path: string;
  /** The token that was added to the store during this start, if any. */
  created: TokenInfo | undefined;
}

const FILE = 'admin.token';

/** Returns the token in admin.token, or undefined if there is no such file. */
export async function readAdminToken(folder: string): Promise<string | undefined> {
  const path = join(folder, FILE);
  const saved = (await inFolder(() => readIfPresent(path)))?.trim();
  if (saved === undefined || tokenIdOf(saved) !== undefined) return saved;
  const message = `${path} does not hold a token; remove it, and the next start writes a new one`;
  throw new BackdialError('INVALID_OPTION', message);
}

/**
 * Ensures that admin.token contains a valid token. The file is written before the store, so that a
 * crash cannot leave a stored token that nobody has.
 */
export async function ensureAdminToken(folder: string, tokens: Tokens): Promise<AdminTokenFile> {
  const path = join(folder, FILE);
  const fields = { kind: 'admin', name: 'admin.token', local: true } as const;
  const saved = await readAdminToken(folder);
  if (saved !== undefined) {
    const known = await tokens.find(saved);
    if (!known) return { path, created: infoOf(await tokens.register(saved, fields)) };
    if (!known.revokedAt) return { path, created: undefined };
  }
  const token = newToken('bd');
  await inFolder(() => writeFileDurably(path, `${token}\n`));
  return { path, created: infoOf(await tokens.register(token, fields)) };
}
