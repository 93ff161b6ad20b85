import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import { Api } from '../api/api.js';
import { Failure, toFailure } from '../api/failure.js';
import { type Rights, rightsOf } from '../api/rights.js';
import type { TokenInfo } from '../api/types.js';
import { LiveFleet } from './live-fleet.js';
import { saveToken } from './saved-token.js';
import { Watched, useWatched } from './watched.js';

export interface Session {
  api: Api;
  me: TokenInfo;
  rights: Rights;
  fleet: LiveFleet;
}

const SIGN_IN_TIMEOUT = 20_000;

/** Holds the current session, or the reason why nobody is signed in. */
export class Login extends Watched {
  session: Session | undefined;
  failure: Failure | undefined;
  /**
   * The client for the token that is being checked or used. Late responses for another token are
   * ignored.
   */
  #api: Api | undefined;

  get pending(): boolean {
    return this.#api !== undefined && !this.session;
  }

  async signIn(token: string): Promise<void> {
    if (!/^[ -~]+$/.test(token)) {
      this.signOut(new Failure({ message: 'that is not a token; copy the whole of it again' }));
      return;
    }
    const refused = (error: unknown): void => {
      if (this.#api === api) this.signOut(toFailure(error));
    };
    const api: Api = new Api(token, refused);
    [this.#api, this.session, this.failure] = [api, undefined, undefined];
    this.changed();
    const signal = AbortSignal.timeout(SIGN_IN_TIMEOUT);
    const me = await api.json<TokenInfo>('GET', 'v1/me', { signal }).catch(refused);
    if (!me || this.#api !== api) return;
    saveToken(token);
    this.session = { api, me, rights: rightsOf(me), fleet: new LiveFleet(api) };
    this.changed();
  }

  signOut(reason?: Failure): void {
    // If the server could not check the token, it stays saved so that a reload tries it again.
    if (!reason || reason.code === 'UNAUTHORIZED') saveToken(undefined);
    [this.#api, this.session, this.failure] = [undefined, undefined, reason];
    this.changed();
  }
}

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error('nobody is signed in');
  return session;
}

export function useFleet(): LiveFleet {
  return useWatched(useSession().fleet);
}
