import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { hasCode, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { isObject } from '../../base/options.js';
import { CREDENTIAL_HEADER, isEnrolmentToken, newToken } from '../../protocol/token.js';
import { stateFolder } from '../state-folder.js';
import { describeFileError, usageError } from '../usage-error.js';
import {
  FORMAT_VERSION,
  canCreate,
  peekState,
  readState,
  statePaths,
  writeState,
} from './state-file.js';

/** The device that a credential belongs to. */
export interface Owner {
  readonly id: string;
  /** True if the user gave the id. Otherwise the id is the host name. */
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
    // If the folder is missing or this user cannot read it, there are no earlier files.
  }
  return files;
}

/**
 * Picks the credential file when `--credential-file` is not given. A credential belongs to one id
 * in one fleet, and must never be sent to another server. The servers in one list count as one
 * fleet, so a file that was saved for any of them is used for all.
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
 * Supplies the token or saved credential with which a device authenticates. To enrol, the device
 * makes its own credential, and saves it before sending it. A crash or a lost reply therefore
 * cannot leave the server with a credential that the device has lost. The file is marked `pending`
 * until the device has connected.
 */
export class Credentials {
  readonly #owner: Owner;
  readonly #token: () => string | undefined;
  readonly #path: string;
  readonly #log: Log;
  #enrolling = false;
  #revoked = false;
  /** The saved credential that the last connection attempt sent, if any. */
  #shown: string | undefined;
  #latest: Promise<unknown> = Promise.resolve();

  constructor(owner: Owner, token: () => string | undefined, path: string, log: Log) {
    this.#owner = owner;
    this.#token = token;
    this.#path = path;
    this.#log = log;
  }

  /** The headers for one connection attempt. They are empty if there is no token or credential. */
  headers(): Promise<Record<string, string>> {
    return this.#inTurn(() => this.#headers());
  }

  /** Throws if `headers` would fail, but saves nothing. Returns the token or credential. */
  check(): string | undefined {
    const token = this.#readToken();
    if (token !== undefined && !isEnrolmentToken(token)) return token;
    const saved = this.#saved();
    if (token === undefined || saved !== undefined || canCreate(this.#path)) return token ?? saved;
    const remedy = "run as the agent's user, or give another --credential-file";
    throw usageError(`cannot save a credential to ${this.#path}; ${remedy}`);
  }

  /** Records why an attempt failed. Returns true if the next attempt will use a new credential. */
  refused(error: unknown): boolean {
    const revoked =
      hasCode(error, 'UNAUTHORIZED') && isObject(error.details) && error.details.revoked;
    return (this.#revoked = this.#enrolling && revoked === true);
  }

  /**
   * Records that the last attempt succeeded. Resolves with false if it used no saved credential.
   */
  accepted(): Promise<boolean> {
    return this.#inTurn(async () => {
      if (this.#shown === undefined) return false;
      const { credential, pending, id } = peekState(this.#path) ?? {};
      const outdated = pending === true || id !== this.#owner.id;
      if (outdated && credential === this.#shown) await this.#save(this.#shown);
      return true;
    });
  }

  /**
   * Runs `work` after all earlier work. An attempt that timed out may still be saving its
   * credential, and the next attempt must not make a second one.
   */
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
      // The shared enrolment token may have been removed from the device after it enrolled.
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
      throw usageError(
        `cannot save the credential to ${where}: ${describeFileError(cause)}`,
        cause,
      );
    }
  }
}
