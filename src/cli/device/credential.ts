import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { isObject } from '../../base/options.js';
import { CREDENTIAL_HEADER, isEnrolmentToken, newToken } from '../../protocol/token.js';
import { stateFolder } from '../state-folder.js';
import { fileTrouble, usageError } from '../usage-error.js';
import { FORMAT_VERSION, peekState, readState, statePaths, writeState } from './state-file.js';

/** Whose credential it is. */
export interface Owner {
  readonly id: string;
  /** Whether the id was given, and so is not the host name. */
  readonly named: boolean;
  readonly hasLinked: boolean;
}

/** The credential files that were saved for these servers under an earlier host name. */
function filesOfEarlierNames(servers: readonly URL[]): Map<string, string> {
  const files = new Map<string, string>();
  try {
    for (const name of readdirSync(stateFolder())) {
      if (!name.startsWith('credential-')) continue;
      const path = join(stateFolder(), name);
      const { id, named, pending } = peekState(path) ?? {};
      if (typeof id !== 'string' || named || pending) continue;
      if (statePaths('credential', id, servers).includes(path)) files.set(id, path);
    }
  } catch {
    // A folder that is missing, or closed to this user, has no such files to offer.
  }
  return files;
}

/**
 * A credential is for one id on one fleet, and no other server may be shown it. The servers of one
 * list are one fleet, so a file that was saved for any of them serves them all.
 */
export function defaultCredentialFile(
  { id, named }: Pick<Owner, 'id' | 'named'>,
  servers: readonly URL[],
  log: Log,
): string {
  const paths = statePaths('credential', id, servers);
  const own = paths.find((path) => existsSync(path));
  if (own !== undefined || named) return own ?? (paths[0] as string);
  const earlier = filesOfEarlierNames(servers);
  if (earlier.size === 1) return [...earlier.values()][0] as string;
  if (earlier.size > 1) {
    const ids = [...earlier.keys()].sort();
    log.warn('credentials are saved for several other ids; to use one, give its --id', { ids });
  }
  return paths[0] as string;
}

/**
 * What a device proves itself with. To enrol, it makes its own credential and saves it before the
 * server hears of it, so that no crash or lost reply leaves the server knowing one that is lost.
 * The file is marked `pending` until the device has linked.
 */
export class Credentials {
  readonly #owner: Owner;
  readonly #token: () => string | undefined;
  readonly #path: string;
  readonly #log: Log;
  #enrolling = false;
  #revoked = false;
  /** The saved credential that the last attempt showed, if it showed one. */
  #shown: string | undefined;
  #latest: Promise<unknown> = Promise.resolve();

  constructor(owner: Owner, token: () => string | undefined, path: string, log: Log) {
    this.#owner = owner;
    this.#token = token;
    this.#path = path;
    this.#log = log;
  }

  /** The headers for one attempt. There are none if the device has nothing to show. */
  headers(): Promise<Record<string, string>> {
    return this.#inTurn(() => this.#headers());
  }

  /** Takes note of why an attempt failed. Returns whether the next has a new credential. */
  refused(error: unknown): boolean {
    const revoked =
      hasCode(error, 'UNAUTHORIZED') && isObject(error.details) && error.details.revoked;
    return (this.#revoked = this.#enrolling && revoked === true);
  }

  /** Records that the last attempt linked. Resolves with false if it used no saved credential. */
  accepted(): Promise<boolean> {
    return this.#inTurn(async () => {
      if (this.#shown === undefined) return false;
      const { credential, pending, id } = peekState(this.#path) ?? {};
      const outdated = pending === true || id !== this.#owner.id;
      if (outdated && credential === this.#shown) await this.#save(this.#shown);
      return true;
    });
  }

  /** An attempt that timed out may still be saving, and two must never make a credential each. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#latest.then(work);
    this.#latest = result.catch(() => undefined);
    return result;
  }

  async #headers(): Promise<Record<string, string>> {
    const token = this.#readToken();
    this.#enrolling = isEnrolmentToken(token ?? '');
    this.#shown = token === undefined ? this.#saved() : undefined;
    const bearer = token ?? this.#shown;
    if (bearer === undefined) return {};
    const headers = { Authorization: `Bearer ${bearer}` };
    if (!this.#enrolling) return headers;
    this.#shown = (this.#revoked ? undefined : this.#saved()) ?? (await this.#create());
    return { ...headers, [CREDENTIAL_HEADER]: this.#shown };
  }

  #readToken(): string | undefined {
    try {
      return this.#token();
    } catch (error) {
      // A device that has enrolled may have had the shared token taken away.
      if (!existsSync(this.#path)) throw error;
      this.#log.info('using the saved credential', { reason: messageOf(error) });
      return undefined;
    }
  }

  #saved(): string | undefined {
    const path = this.#path;
    const saved = readState(path, 'the credential file');
    if (!saved) return undefined;
    const { version, credential } = saved;
    if (version === FORMAT_VERSION && typeof credential === 'string' && credential) {
      return credential;
    }
    if (typeof version === 'number' && version > FORMAT_VERSION) {
      throw usageError(`the credential file ${path} is from a newer backdial; upgrade this one`);
    }
    const remedy = 'restore it, or delete it, run "backdial forget" for this id and enrol again';
    throw usageError(`the credential file ${path} is damaged; ${remedy}`);
  }

  async #create(): Promise<string> {
    const credential = newToken('bd');
    await this.#save(credential);
    this.#revoked = false;
    this.#log.info('saved a new credential, to enrol with', { file: this.#path });
    return credential;
  }

  async #save(credential: string): Promise<void> {
    const { id, named, hasLinked } = this.#owner;
    const marks = { ...(named && { named }), ...(!hasLinked && { pending: true }) };
    try {
      await writeState(this.#path, { id, credential, ...marks });
    } catch (cause) {
      const where = `${this.#path} (--credential-file)`;
      throw usageError(`cannot save the credential to ${where}: ${fileTrouble(cause)}`, cause);
    }
  }
}
