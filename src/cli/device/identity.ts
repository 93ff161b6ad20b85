import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { hasCode, messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/text.js';
import { isServersRefusal } from '../../link/dial/refusal.js';
import { isLasting } from '../../net/connect-failure.js';
import { isEnrolmentToken } from '../../protocol/token.js';
import { usageError } from '../usage-error.js';
import { Credentials, type Owner, defaultCredentialFile } from './credential.js';
import { canCreate, fileCode, peekState, statePaths, writeState } from './state-file.js';

export interface IdentitySettings {
  id: string | undefined;
  credentialFile: string | undefined;
  servers: readonly URL[];
  token: () => string | undefined;
}

/**
 * Error codes of temporary problems, such as a clock that is not set yet, a full disk or a busy
 * machine.
 */
const TEMPORARY = /^(CERT_NOT_YET_VALID|CERT_HAS_EXPIRED|ENOSPC|EDQUOT|EIO|EMFILE|ENFILE|EBUSY)$/;

function isSendable(id: unknown): id is string {
  return typeof id === 'string' && /^[ -~\xa0-\xff]+$/.test(id);
}

function tokenIfReadable({ token }: IdentitySettings): string | undefined {
  try {
    return token();
  } catch {
    return undefined;
  }
}

/**
 * Holds a device's id, and whether it has connected before. Both survive a restart. An enrolled
 * device keeps them in its credential file. A device with its own token keeps them in a small file
 * that holds no secret.
 */
export class Identity implements Owner {
  readonly named: boolean;
  hasLinked: boolean;
  readonly #credentials: Credentials;
  readonly #log: Log;
  readonly #note: string;
  /**
   * The ids to try, with the one in use first. There are several after the host name has changed,
   * because the token may be for the old name or the new one.
   */
  readonly #ids: string[];
  #noted: unknown;

  constructor(settings: IdentitySettings, log: Log) {
    const { id: given, credentialFile, servers } = settings;
    const id = given ?? hostname();
    const named = (this.named = given !== undefined);
    const file = credentialFile ?? defaultCredentialFile({ id, named }, servers, log);
    const notes = credentialFile
      ? [`${credentialFile}.linked`]
      : statePaths('linked', given ?? '', servers);
    this.#note = notes.find((path) => existsSync(path)) ?? (notes[0] as string);
    this.#noted = peekState(this.#note)?.id;
    const saved = peekState(file);
    // If the file exists but cannot be read now, assume that the device has enrolled.
    const enrolled = saved ? saved.credential !== undefined && !saved.pending : existsSync(file);
    this.hasLinked = enrolled || existsSync(this.#note);

    const token = tokenIfReadable(settings);
    const usesSaved = enrolled && (token === undefined || isEnrolmentToken(token));
    const ids = named ? [id] : [usesSaved && saved?.id, id, this.#noted, saved?.id];
    this.#ids = [...new Set(ids.filter(isSendable))];
    if (this.#ids.length === 0) {
      throw usageError(
        `the id ${quote(id)} cannot go in a header; give an --id in Latin-1 letters`,
      );
    }
    if (this.id !== id) log.info('keeping the id that it enrolled with', { id: this.id, file });
    this.#credentials = new Credentials(this, settings.token, file, log);
    this.#log = log;
  }

  get id(): string {
    return this.#ids[0] as string;
  }

  /** The headers for one connection attempt. */
  async headers(): Promise<Record<string, string>> {
    return { ...(await this.#credentials.headers()), DeviceId: this.id };
  }

  /** Throws if `headers` would fail, but saves nothing. Returns the token or credential. */
  check(): string | undefined {
    return this.#credentials.check();
  }

  /**
   * Decides whether the agent exits after a failure to make its first link. It exits only if the
   * device has never connected, because only then is somebody there to read the error. On later
   * starts, a captive portal or an unfinished proxy looks the same as a wrong address, and nobody
   * would restart the agent.
   */
  givesUp(error: unknown): boolean {
    if (this.hasLinked || TEMPORARY.test(fileCode(error))) return false;
    if (this.#credentials.refused(error) || this.#hasOtherId(error)) return false;
    // A device that cannot write files does not know whether this is its first start. It gives up
    // only when the error is certain to be permanent.
    const isCertain = hasCode(error, 'INVALID_OPTION') || isServersRefusal(error);
    return isLasting(error) && (isCertain || canCreate(this.#note));
  }

  /** Records why an attempt failed, so that the next one can use another credential or id. */
  failed(error: unknown): void {
    this.#credentials.refused(error);
    if (this.#hasOtherId(error)) this.#ids.push(this.#ids.shift() as string);
  }

  /**
   * Saves the fact that the device has connected. It never rejects: if the write fails, it is tried
   * again on the next link.
   */
  async linked(): Promise<void> {
    this.hasLinked = true;
    const { id } = this;
    try {
      if ((await this.#credentials.accepted()) || this.#noted === id) return;
      await writeState(this.#note, { id });
      this.#noted = id;
    } catch (error) {
      this.#log.info('cannot save that this device has linked', { reason: messageOf(error) });
    }
  }

  /**
   * Whether the token is for another id, and there is one to try. It checks the message, because a
   * 0.1.0 server marks this 403 in no other way.
   */
  #hasOtherId(error: unknown): boolean {
    const wrongId = hasCode(error, 'FORBIDDEN') && error.message.includes('the token is for ');
    return wrongId && this.#ids.length > 1;
  }
}
