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

/** Causes that time mends: a clock that is not set yet, a full disk, a busy machine. */
const PASSING = /^(CERT_NOT_YET_VALID|CERT_HAS_EXPIRED|ENOSPC|EDQUOT|EIO|EMFILE|ENFILE|EBUSY)$/;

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
 * Who a device is, and whether it has linked before. Both outlast a restart: an enrolled device's
 * credential file says so, and a device with a token of its own keeps a note that holds no secret.
 */
export class Identity implements Owner {
  readonly named: boolean;
  hasLinked: boolean;
  readonly #credentials: Credentials;
  readonly #log: Log;
  readonly #note: string;
  /** The id in use. After a change of host name, the other that the token may be for follows it. */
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
    // A file that is there and cannot be read just now was most likely in use before.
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

  /** The headers for one attempt. */
  async headers(): Promise<Record<string, string>> {
    return { ...(await this.#credentials.headers()), DeviceId: this.id };
  }

  /**
   * Whether a failure before the first link ends the agent. Only a first start may end, since
   * that is when somebody is there to read why. Later, a captive portal or a proxy that is being
   * set up looks just like a wrong address, and nobody would start the agent again.
   */
  givesUp(error: unknown): boolean {
    if (this.hasLinked || PASSING.test(fileCode(error))) return false;
    if (this.#credentials.refused(error) || this.#hasOtherId(error)) return false;
    // A device that can save nothing cannot know that this start is its first.
    const isCertain = hasCode(error, 'INVALID_OPTION') || isServersRefusal(error);
    return isLasting(error) && (isCertain || canCreate(this.#note));
  }

  /** Takes note of why an attempt failed, so that the next can do better. */
  failed(error: unknown): void {
    this.#credentials.refused(error);
    if (this.#hasOtherId(error)) this.#ids.push(this.#ids.shift() as string);
  }

  /** Saves that the device has linked. It never rejects, and the next link tries again. */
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

  /** Servers of 0.1.0 tell this refusal from the other 403s only by its words. */
  #hasOtherId(error: unknown): boolean {
    const wrongId = hasCode(error, 'FORBIDDEN') && error.message.includes('the token is for ');
    return wrongId && this.#ids.length > 1;
  }
}
